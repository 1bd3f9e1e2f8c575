/** Turns the events of one source file into batches of changes. */

import type { Operation } from "@binrelay/plugins/api";
import { ProtocolError } from "@binrelay/protocol";
import {
  EventFlag,
  EventType,
  eventFlags,
  eventLength,
  eventTimestamp,
  eventType,
  type Format,
  type Gtid,
  HEADER_LENGTH,
  MAX_EVENT_LENGTH,
  Step,
  TransactionTracker,
} from "@binrelay/protocol/binlog";
import { decodePayload, decodeQuery, ExtraGtidFlag, payloadEvents, StatusCode } from "@binrelay/protocol/events";
import { ROWS_FLAGS_OFFSET, RowsFlag, rowOperationOf } from "@binrelay/protocol/rows";
import { type ChangeBatch, END_OF_STATEMENT, END_OF_TRANSACTION, emptyBatch } from "./batch.ts";
import { type AnyChange, Rows, Statement, Table } from "./changes.ts";
import { ControlQueries, isControl } from "./control.ts";
import { type XaStatement, xaStatement } from "./emptied-xa.ts";
import type { Orders, Subject } from "./orders.ts";
import { bodyEnd, type SourceEvent, SourceTransaction, wholeEvent } from "./source-event.ts";
import { TableShapes } from "./table-shape.ts";

export interface ReaderOptions {
  readonly file: string;
  readonly format: Format;
  /** Whether the transaction that starts at `offset` is left out altogether. */
  readonly skips?: ((gtid: Gtid, offset: number) => boolean) | undefined;
  /** Transactions that start at or before this offset get batches of their own, so that a fault is pinned to one. */
  readonly isolateUpTo?: number | undefined;
  /** The operator's word on the transaction that starts at `offset`. */
  readonly decided?: { readonly offset: number; readonly timestamp: number; readonly orders: Orders } | undefined;
}

/** How much of a transaction payload goes into one batch. */
const BATCH_BYTES = 256 * 1024;

/** Triggers and foreign keys add to the 61 tables that a statement can name itself. */
const MAX_STATEMENT_TABLES = 65_536;

/** The table id of a rows event that only ends a statement, in its old width and its new. */
const NO_TABLE: ReadonlySet<number> = new Set([2 ** 24 - 1, 2 ** 48 - 1]);

/** Those that describe the source's file, which a feed has its own of. */
const BETWEEN_TRANSACTIONS: ReadonlySet<number> = new Set([
  EventType.FormatDescription,
  EventType.StartEncryption,
  EventType.PreviousGtids,
  EventType.GtidList,
  EventType.BinlogCheckpoint,
  EventType.Heartbeat,
  EventType.HeartbeatV2,
  EventType.Ignorable,
  EventType.Rotate,
  EventType.Stop,
]);

const tableIdOf = (event: SourceEvent): number => {
  const from = event.at + HEADER_LENGTH;
  if (bodyEnd(event) < from + ROWS_FLAGS_OFFSET + 2) throw new ProtocolError("a table or rows event is too short");
  return event.bytes.readUIntLE(from, ROWS_FLAGS_OFFSET);
};

export class ChangeReader {
  /** The transaction being read, or the last. */
  transaction: SourceTransaction | undefined;
  batch: ChangeBatch = emptyBatch();
  /** The event at which reading stopped, if only its type was in the way. */
  unknownEvent: Subject | undefined;
  readonly #tracker: TransactionTracker;
  readonly #shapes = new TableShapes();
  readonly #controls = new ControlQueries();
  #tables: Array<{ readonly id: number; readonly table: Table }> = [];
  #context: SourceEvent[] = [];
  #contextBytes = 0;
  #cause: SourceEvent | undefined;
  #blocksFrom: number | undefined;
  #skipping = false;
  #count = 0;

  constructor(private readonly options: ReaderOptions) {
    this.#tracker = new TransactionTracker(options.format);
  }

  /** Takes whole events that start at `offset` in the file. Throws a `ProtocolError` at what it cannot read. */
  *read(bytes: Buffer, offset: number): Generator<ChangeBatch, void> {
    const { format, isolateUpTo = -1 } = this.options;
    for (let at = 0; at < bytes.length; at += eventLength(bytes, at)) {
      const event = { bytes, at, format };
      const step = this.#tracker.step(bytes, at);
      if (step === Step.outside) {
        yield* this.#outside(event, offset + at);
        continue;
      }
      if (step === Step.begins || step === Step.whole) this.#begin(event, offset + at);
      if (this.#skipping) continue;
      const transaction = this.transaction as SourceTransaction;
      this.batch.first ??= transaction;
      if (eventType(bytes, at) === EventType.TransactionPayload) yield* this.#payload(event, transaction);
      else this.#event(event, transaction, offset + at);
      if (step === Step.ends || step === Step.whole) {
        this.batch.parts.push(END_OF_TRANSACTION);
        if (transaction.offset <= isolateUpTo) yield this.#take();
      }
    }
    if (this.batch.parts.length > 0) yield this.#take();
  }

  *#outside(event: SourceEvent, offset: number): Generator<ChangeBatch, void> {
    const type = eventType(event.bytes, event.at);
    if (type === EventType.Incident) return this.#fixed(event);
    if (BETWEEN_TRANSACTIONS.has(type) || eventFlags(event.bytes, event.at) & EventFlag.ignorable) return;
    if (this.batch.parts.length > 0) yield this.#take();
    this.transaction = undefined;
    throw new ProtocolError(`the event at ${this.options.file}:${offset}, of type ${type}, is in no transaction`);
  }

  #take(): ChangeBatch {
    const { batch } = this;
    this.batch = emptyBatch();
    return batch;
  }

  #begin(event: SourceEvent, offset: number): void {
    const { file, skips, decided } = this.options;
    const gtid = skips && this.#tracker.gtid;
    this.#skipping = gtid !== undefined && skips?.(gtid, offset) === true;
    if (this.#skipping) return;
    this.transaction = new SourceTransaction(
      event,
      file,
      offset,
      this.#count,
      decided?.offset === offset && decided.timestamp === eventTimestamp(event.bytes, event.at)
        ? decided.orders
        : undefined,
    );
    this.batch.parts.push(this.transaction);
    if (this.#tables.length > 0) this.#tables = [];
    this.#cause = undefined;
    this.#forgetContext();
  }

  *#payload(event: SourceEvent, transaction: SourceTransaction): Generator<ChangeBatch, void> {
    const format = { ...event.format, checksummed: false };
    let taken = 0;
    for (const bytes of payloadEvents(decodePayload(wholeEvent(event), event.format))) {
      if (taken >= BATCH_BYTES) {
        yield this.#take();
        this.batch.first = transaction;
        taken = 0;
      }
      for (let at = 0; at < bytes.length; at += eventLength(bytes, at)) {
        this.#event({ bytes, at, format }, transaction, undefined);
      }
      taken += bytes.length;
    }
  }

  /** `offset` is undefined inside a payload. */
  #event(event: SourceEvent, transaction: SourceTransaction, offset: number | undefined): unknown {
    const type = eventType(event.bytes, event.at);
    switch (type) {
      case EventType.MariadbGtid:
      case EventType.Gtid:
      case EventType.AnonymousGtid:
      case EventType.TaggedGtid:
      case EventType.TransactionContext:
        return;
      // The text of a row-logged statement can hold any value, of any table, so plugins see it and no feed holds it.
      case EventType.AnnotateRows:
      case EventType.RowsQuery:
        this.#cause = event;
        return;
      case EventType.Xid:
      case EventType.XaPrepare:
      case EventType.Incident:
      case EventType.ViewChange:
        return this.#fixed(event);
      case EventType.Query:
      case EventType.QueryCompressed:
      case EventType.ExecuteLoadQuery:
        return this.#query(event, transaction, offset);
    }
    if (transaction.orders?.skip) return;
    switch (type) {
      case EventType.TableMap:
        return this.#table(event, transaction);
      case EventType.Intvar:
      case EventType.Rand:
      case EventType.UserVar:
        return this.#remember(event);
      case EventType.BeginLoadQuery:
      case EventType.AppendBlock:
        if (offset === undefined) return this.#remember(event);
        this.#blocksFrom ??= offset;
        return;
      case EventType.DeleteFile:
        return this.#forgetContext();
    }
    const operation = rowOperationOf(type);
    if (operation) return this.#rows(event, operation);
    if (type === EventType.Ignorable || eventFlags(event.bytes, event.at) & EventFlag.ignorable) return;
    const index = this.#count++;
    if (transaction.decisionOn(null, index) === "keep") return this.#fixed(event);
    this.unknownEvent = { stage: null, ordinal: index - transaction.firstIndex };
    throw new ProtocolError(`no plugin can judge an event of type ${type}`);
  }

  #fixed(event: SourceEvent, cleaned?: Buffer, xa?: XaStatement): void {
    this.batch.parts.push({ kind: "fixed", event, cleaned, xa });
  }

  #change(change: AnyChange): void {
    this.batch.parts.push(change);
    this.batch.changes.push(change);
    this.batch.last = change.transaction;
    if (change.transaction.orders) this.batch.hasOrders = true;
  }

  #table(event: SourceEvent, transaction: SourceTransaction): void {
    const id = tableIdOf(event);
    const shape = this.#shapes.of(id, event);
    const table = new Table(this.#count++, transaction, { event, shape, cause: this.#cause }, shape, []);
    if (this.#tables.push({ id, table }) > MAX_STATEMENT_TABLES) {
      throw new ProtocolError(`a statement names over ${MAX_STATEMENT_TABLES} tables`);
    }
    this.#change(table);
  }

  #rows(event: SourceEvent, operation: Operation): void {
    const id = tableIdOf(event);
    const mapped = this.#tables.findLast((each) => each.id === id);
    if (mapped) this.#change(new Rows(this.#count++, mapped.table, operation, event, undefined));
    else if (!NO_TABLE.has(id)) throw new ProtocolError(`rows of table id ${id} come without their Table_map`);
    if ((event.bytes[event.at + HEADER_LENGTH + ROWS_FLAGS_OFFSET] as number) & RowsFlag.endOfStatement) {
      this.batch.parts.push(END_OF_STATEMENT);
      this.#tables = [];
      this.#cause = undefined;
      this.#forgetContext();
    }
  }

  #query(event: SourceEvent, transaction: SourceTransaction, offset: number | undefined): unknown {
    const recalled = this.#controls.recall(event);
    if (recalled) return this.#fixed(event, recalled);
    const query = decodeQuery(wholeEvent(event), event.format);
    if (isControl(query.sql)) return this.#fixed(event, this.#controls.clean(event, query), xaStatement(query.sql));
    const from = this.#blocksFrom;
    const blocks = query.load && from !== undefined && offset !== undefined ? { from, to: offset } : undefined;
    const context = this.#context.slice();
    const hasValuesAside =
      query.load !== undefined || context.some(({ bytes, at }) => eventType(bytes, at) === EventType.UserVar);
    const end = offset === undefined ? undefined : offset + eventLength(event.bytes, event.at);
    this.#forgetContext();
    // A two-phase ALTER becomes a plain one at its commit, so no decision or change of chain can part its halves.
    const phase = query.status.find(({ code }) => code === StatusCode.mariadbGtidFlags);
    if (phase && (phase.value[0] as number) & (ExtraGtidFlag.startAlter | ExtraGtidFlag.rollbackAlter)) return;
    const origin = { event, context, blocks, hasValuesAside, end };
    const logged = new Statement(this.#count++, transaction, origin, query, undefined);
    this.batch.statements.push(logged);
    this.batch.last = transaction;
    if (transaction.orders?.skip) return;
    return this.#change(
      phase ? logged.withQuery({ ...query, status: query.status.filter((each) => each !== phase) }) : logged,
    );
  }

  #remember(event: SourceEvent): void {
    this.#context.push(event);
    this.#contextBytes += eventLength(event.bytes, event.at);
    if (this.#contextBytes > MAX_EVENT_LENGTH) {
      throw new ProtocolError(`the context of a statement is over the limit of ${MAX_EVENT_LENGTH} bytes`);
    }
  }

  #forgetContext(): void {
    if (this.#contextBytes > 0) this.#context = [];
    this.#contextBytes = 0;
    this.#blocksFrom = undefined;
  }
}
