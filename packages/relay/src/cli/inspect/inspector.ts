/** Follows transactions and tables through a run of files, and gives an entry for each event that is selected. */

import { ProtocolError } from "@binrelay/protocol";
import { EventType, type Format, flavourOf, type Gtid, Step, TransactionTracker } from "@binrelay/protocol/binlog";
import type { BinlogEvent } from "@binrelay/protocol/reader";
import { decodeRowsEvent, RowsFlag, rowOperationOf } from "@binrelay/protocol/rows";
import { describe } from "./describe.ts";
import type { Entry } from "./entry.ts";
import { type Relevance, relevanceOf } from "./relevance.ts";
import type { InspectFilter } from "./selection.ts";
import { Tables } from "./tables.ts";

/** Events held back until a wanted one shows that they matter. Beyond this many, the later ones are left out. */
const MAX_HELD = 10_000;

const GTID_TYPES: readonly number[] = [
  EventType.MariadbGtid,
  EventType.Gtid,
  EventType.AnonymousGtid,
  EventType.TaggedGtid,
];

interface Transaction {
  readonly gtid: Gtid | undefined;
  readonly admitted: boolean;
  /** Whether one of its changes is to a wanted table. */
  wanted: boolean;
  held: { readonly entry: Entry; readonly relevance: Relevance }[];
}

export class Inspector {
  /** The first event that could not be decoded, with its place. */
  problem: string | undefined;
  readonly #tables: Tables;
  #tracker: TransactionTracker | undefined;
  #transaction: Transaction = { gtid: undefined, admitted: false, wanted: false, held: [] };
  /** The format that the tracker was made for. */
  #format: Format | undefined;

  constructor(
    private readonly selection: InspectFilter,
    fractionDigits: number | undefined,
  ) {
    this.#tables = new Tables(fractionDigits);
  }

  /** Takes every event in order. One that is not `inRange` is only followed. */
  step(file: string, event: BinlogEvent, inRange: boolean): readonly Entry[] {
    let entries: readonly Entry[] = [];
    try {
      if (!event.inPayload) this.#follow(event);
      if (event.type === EventType.TableMap) this.#tables.add(event);
      if (inRange && this.#transaction.admitted) entries = this.#select(file, event);
      if (rowOperationOf(event.type) && decodeRowsEvent(event.type, event.body).flags & RowsFlag.endOfStatement) {
        this.#dropContext();
      }
      return entries;
    } catch (error) {
      return [this.#undecodable(file, event, error)];
    }
  }

  #follow(event: BinlogEvent): void {
    const { format, type } = event;
    // In a relay log, the replica's own events may interrupt a transaction, and a lost connection begins it again.
    const sameFormat = this.#format?.flavour === format.flavour && this.#format.checksummed === format.checksummed;
    const begins = GTID_TYPES.includes(type);
    if (this.#tracker?.open && !sameFormat && !begins) return;
    if (!this.#tracker || !sameFormat || begins) this.#tracker = new TransactionTracker(format);
    this.#format = format;
    const step = this.#tracker.step(event.bytes, 0);
    if (step === Step.inside || step === Step.ends) return;
    const gtid = step === Step.begins ? this.#tracker.gtid : undefined;
    this.#transaction = { gtid, admitted: this.selection.admits(gtid, event.timestamp), wanted: false, held: [] };
  }

  #select(file: string, event: BinlogEvent): readonly Entry[] {
    if (!this.selection.table) return [this.#entry(file, event)];
    const transaction = this.#transaction;
    const relevance = relevanceOf(event, this.#tables, this.selection.table);
    if (relevance === "wanted") {
      transaction.wanted = true;
      return [...transaction.held.splice(0).map(({ entry }) => entry), this.#entry(file, event)];
    }
    if (relevance === "frame" && transaction.wanted) return [this.#entry(file, event)];
    if (relevance !== "unwanted") {
      if (transaction.held.length < MAX_HELD) transaction.held.push({ entry: this.#entry(file, event), relevance });
    } else if (event.type !== EventType.TableMap && !rowOperationOf(event.type)) this.#dropContext();
    return [];
  }

  #dropContext(): void {
    this.#transaction.held = this.#transaction.held.filter(({ relevance }) => relevance !== "context");
  }

  #entry(file: string, event: BinlogEvent): Entry {
    try {
      return { file, event, gtid: this.#gtid(event), ...describe(event, this.#tables) };
    } catch (error) {
      return this.#undecodable(file, event, error);
    }
  }

  #gtid({ format }: BinlogEvent): string | undefined {
    const { gtid } = this.#transaction;
    return gtid && flavourOf(format.flavour).formatGtid(gtid);
  }

  #undecodable(file: string, event: BinlogEvent, error: unknown): Entry {
    if (!(error instanceof ProtocolError)) throw error;
    this.problem ??= `${file}: at offset ${event.offset}: ${error.message}`;
    return { file, event, gtid: this.#gtid(event), fields: { error: error.message } };
  }
}
