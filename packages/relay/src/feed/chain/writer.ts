/** Turns a batch, with the changes that the chain kept, back into the events of a valid binlog. */

import {
  EventType,
  eventLength,
  eventType,
  type Format,
  HEADER_LENGTH,
  writeChecksum,
} from "@binrelay/protocol/binlog";
import { decodeXaPrepare, withTransactionLength } from "@binrelay/protocol/events";
import { ROWS_FLAGS_OFFSET, RowsFlag } from "@binrelay/protocol/rows";
import type { Fixed, Part } from "./batch.ts";
import type { AnyChange, Blocks, Rows, Statement, Table } from "./changes.ts";
import { SESSION_LENGTH } from "./control.ts";
import { type EmptiedXa, emptiedXaWrite, type XaStatement } from "./emptied-xa.ts";
import { FeedBuffer } from "./feed-buffer.ts";
import { addControl, addOpening, addPlainOpening, isMysqlGtid, isMysqlXid } from "./opening.ts";
import { type SourceEvent, type SourceTransaction, wholeEvent } from "./source-event.ts";
import type { StateRecord } from "./state.ts";

/** An open transaction is held back until it is this large. */
const MAX_HELD_BYTES = 1024 * 1024;

const ROWS_FLAGS = HEADER_LENGTH + ROWS_FLAGS_OFFSET;

/** An event that was stored before its content was known. */
interface Patch {
  readonly offset: number;
  readonly event: Buffer;
}

interface Ready {
  /** To be applied before `events` are appended. */
  readonly patch: Patch | undefined;
  /** To be durable before `events` are appended. */
  readonly records: ReadonlyArray<StateRecord>;
  readonly events: Buffer;
}

export class ChangeWriter {
  readonly #output: FeedBuffer;
  #transaction: SourceTransaction | undefined;
  #records: StateRecord[] = [];
  /** The first event of the open transaction, and where that starts in the feed. */
  #first: SourceEvent | undefined;
  #start = 0;
  /** Its GTID event waits for the next event, as it differs if none comes. */
  #opened = false;
  /** Whether any of its rows or statements have been kept. */
  #changes = false;
  #xa: XaStatement | undefined;
  #storedGtid: Patch | undefined;
  #patch: Patch | undefined;
  /** The kept tables of the current statement, and how many of them have been written. */
  #tables: Table[] = [];
  #announced = 0;
  /** The statement's latest rows event, which is held back as it may turn out to be its last. */
  #lastRows: number | undefined;

  constructor(
    private readonly format: Format,
    offset: number,
    private readonly emptied: EmptiedXa,
  ) {
    this.#output = new FeedBuffer(offset, format.checksummed);
  }

  /** Yields each LOAD DATA file that is kept; the caller must pass those events to `addBlocks` before it goes on. */
  *write(parts: ReadonlyArray<Part>, kept: ReadonlyArray<AnyChange>): Generator<Blocks, void> {
    let next = 0;
    for (let at = 0; at < parts.length; at++) {
      const part = parts[at] as Part;
      switch (part.kind) {
        case "begin":
          this.#transaction = part;
          this.#first = part.first;
          this.#start = this.#output.end;
          this.#opened = false;
          this.#changes = false;
          this.#xa = undefined;
          break;
        case "fixed":
          this.#fixed(part);
          break;
        case "endOfStatement":
          this.#endStatement();
          break;
        case "endOfTransaction":
          this.#endTransaction();
          break;
        default:
          for (; next < kept.length && (kept[next] as AnyChange).index === part.index; next++) {
            const change = kept[next] as AnyChange;
            if (change.kind === "table") this.#tables.push(change);
            else if (change.kind === "rows") this.#rows(change);
            else yield* this.#statement(change);
          }
      }
    }
  }

  /** Takes whole events, and of them the blocks that start before `limit`. */
  addBlocks(bytes: Buffer, limit: number): void {
    for (let at = 0; at < Math.min(limit, bytes.length); at += eventLength(bytes, at)) {
      const type = eventType(bytes, at);
      if (type === EventType.BeginLoadQuery || type === EventType.AppendBlock) {
        this.#output.add({ bytes, at, format: this.format });
      }
    }
  }

  /** What can be stored now. Call `release` once it is, and nothing before that. */
  ready(): Ready {
    const output = this.#output;
    const patch = this.#patch;
    const records = this.#records;
    this.#patch = undefined;
    this.#records = [];
    const held = this.#first !== undefined && this.#start >= output.start;
    if (held && output.end - this.#start < MAX_HELD_BYTES) return { patch, records, events: output.seal(this.#start) };
    const provisional = held && this.#stateLength(true);
    const events = output.seal(this.#lastRows ?? output.end);
    if (provisional) this.#storedGtid = { offset: this.#start, event: Buffer.from(output.event(this.#start)) };
    return { patch, records, events };
  }

  release({ events }: Ready): void {
    this.#output.release(events.length);
  }

  #open(): void {
    if (!this.#opened && this.#first) addOpening(this.#output, this.#first);
    this.#opened = true;
  }

  #fixed({ event, cleaned, xa }: Fixed): unknown {
    this.#closeRows();
    if (xa?.completes && this.emptied.has(xa.id)) return this.#replaceWithEmpty(xa);
    if (xa) this.#xa = xa;
    if (
      eventType(event.bytes, event.at) === EventType.XaPrepare &&
      !this.#changes &&
      this.#start >= this.#output.start
    ) {
      return this.#replaceWithEmpty(decodeXaPrepare(wholeEvent(event), event.format).onePhase ? undefined : this.#xa);
    }
    this.#open();
    if (cleaned) return this.#output.splice(event, SESSION_LENGTH, EventType.Query, cleaned);
    // MySQL's parallel applier refuses an Xid that no change has led to a worker.
    return !this.#changes && isMysqlXid(event) ? addControl(this.#output, event, "COMMIT") : this.#output.add(event);
  }

  #replaceWithEmpty(xa?: XaStatement): void {
    const output = this.#output;
    const first = this.#first as SourceEvent;
    output.cut(this.#start);
    addPlainOpening(output, first);
    addControl(output, first, "COMMIT");
    this.#opened = true;
    if (!xa) return;
    if (xa.completes) this.emptied.delete(xa.id);
    else this.emptied.add(xa.id);
    this.#transaction?.write(emptiedXaWrite(xa));
  }

  #rows({ event, content }: Rows): void {
    const output = this.#output;
    this.#open();
    this.#changes = true;
    // A replica locks a statement's tables at its first rows, so all are announced by then; and none without rows.
    for (; this.#announced < this.#tables.length; this.#announced++) {
      const table = this.#tables[this.#announced] as Table;
      output.splice(table.origin.event, 0, EventType.TableMap, table.shape.body);
    }
    if (this.#lastRows !== undefined) output.setBit(this.#lastRows, ROWS_FLAGS, RowsFlag.endOfStatement, false);
    this.#lastRows = output.add(event, content);
  }

  *#statement({ origin, content }: Statement): Generator<Blocks, void> {
    this.#closeRows();
    this.#open();
    this.#changes = true;
    if (origin.blocks) yield origin.blocks;
    for (const event of origin.context) this.#output.add(event);
    this.#output.add(origin.event, content);
  }

  #closeRows(): void {
    if (this.#lastRows === undefined) return;
    this.#output.setBit(this.#lastRows, ROWS_FLAGS, RowsFlag.endOfStatement, true);
    this.#lastRows = undefined;
    this.#announced = 0;
  }

  #endStatement(): void {
    this.#closeRows();
    if (this.#tables.length > 0) this.#tables = [];
  }

  #endTransaction(): void {
    this.#endStatement();
    if (!this.#opened) this.#replaceWithEmpty();
    if (this.#storedGtid) this.#correctLength(this.#storedGtid);
    else if (this.#start >= this.#output.start) this.#stateLength(false);
    const writes = this.#transaction?.end();
    if (writes) this.#records.push({ offset: this.#output.end, writes });
    this.#first = undefined;
  }

  /** Puts the length so far in MySQL's GTID event; a provisional one has room for any other. False if it has none. */
  #stateLength(provisional: boolean): boolean {
    if (!this.#first || !isMysqlGtid(this.#first)) return false;
    const output = this.#output;
    const gtid = output.event(this.#start);
    const body = withTransactionLength(gtid, this.format, output.end - this.#start - gtid.length, provisional);
    if (!body) return false;
    const moved = output.replaceBody(this.#start, body);
    if (this.#lastRows !== undefined) this.#lastRows += moved;
    return true;
  }

  #correctLength({ offset, event }: Patch): void {
    withTransactionLength(event, this.format, this.#output.end - offset - event.length, true)?.copy(
      event,
      HEADER_LENGTH,
    );
    if (this.format.checksummed) writeChecksum(event, 0, event.length);
    this.#patch = { offset, event };
    this.#storedGtid = undefined;
  }
}
