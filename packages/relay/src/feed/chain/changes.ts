/** The changes behind the API's interfaces. A copy keeps its original's `index`, which is its place in the log. */

import type { Operation, RowsChange, StatementChange, TableChange, TableName } from "@binrelay/plugins/api";
import { ProtocolError } from "@binrelay/protocol";
import { EventType, eventBody, eventType } from "@binrelay/protocol/binlog";
import type { EventContent } from "@binrelay/protocol/events";
import {
  clientCollationOf,
  encodeQuery,
  type Query,
  sqlModeOf,
  updatedDatabasesOf,
  withSql,
  withUpdatedDatabases,
} from "@binrelay/protocol/events";
import {
  type CellReplacers,
  decodeRows,
  decodeRowsEvent,
  encodeRows,
  type Row,
  type RowsEvent,
  replaceCells,
  rowOperationOf,
  type TableMap,
} from "@binrelay/protocol/rows";
import { actsAsControl } from "./control.ts";
import type { SourceEvent, SourceTransaction } from "./source-event.ts";
import type { TableShape } from "./table-shape.ts";

/** All of a table that no plugin can change. */
interface TableOrigin {
  readonly event: SourceEvent;
  readonly shape: TableShape;
  /** The Annotate_rows or Rows_query event of its statement. */
  readonly cause: SourceEvent | undefined;
}

export class Table implements TableChange {
  readonly kind = "table";

  constructor(
    readonly index: number,
    readonly transaction: SourceTransaction,
    readonly origin: TableOrigin,
    readonly shape: TableShape,
    /** What each plugin in turn made of the table, shared by its copies. Rows in later batches follow it. */
    readonly outcomes: Array<Table | undefined>,
  ) {}

  get database(): string {
    return this.shape.database;
  }

  get name(): string {
    return this.shape.name;
  }

  get source(): TableName {
    return this.origin.shape.qualifiedName;
  }

  cause(): Buffer | undefined {
    if (!this.origin.cause) return undefined;
    const { bytes, at, format } = this.origin.cause;
    const body = eventBody(bytes, at, format.checksummed);
    // Rows_query opens with one byte of the text's length, which readers ignore.
    return eventType(bytes, at) === EventType.RowsQuery ? body.subarray(1) : body;
  }

  definition(): TableMap {
    return this.shape.definition();
  }

  withName(database: string, name: string): Table {
    if (database === this.database && name === this.name) return this;
    return new Table(this.index, this.transaction, this.origin, this.shape.renamed(database, name), this.outcomes);
  }
}

export class Rows implements RowsChange {
  readonly kind = "rows";

  constructor(
    readonly index: number,
    readonly table: Table,
    readonly operation: Operation,
    readonly event: SourceEvent,
    /** What replaces the event's type and body, once changed. */
    readonly content: EventContent | undefined,
  ) {}

  get transaction(): SourceTransaction {
    return this.table.transaction;
  }

  rows(definition: TableMap = this.table.definition()): Row[] {
    return decodeRows(this.head(), definition);
  }

  withRows(rows: ReadonlyArray<Row>, definition: TableMap = this.table.definition()): Rows[] {
    return encodeRows(this.head(), definition, rows).map(
      (content) => new Rows(this.index, this.table, rowOperationOf(content.type) as Operation, this.event, content),
    );
  }

  withCells(replacers: CellReplacers, definition: TableMap = this.table.definition()): Rows | undefined {
    const { bytes, at, format } = this.event;
    const type = this.content?.type ?? eventType(bytes, at);
    const body = replaceCells(
      type,
      this.content?.body ?? eventBody(bytes, at, format.checksummed),
      definition,
      replacers,
    );
    return body && new Rows(this.index, this.table, this.operation, this.event, { type, body });
  }

  under(table: Table): Rows {
    return table === this.table ? this : new Rows(this.index, table, this.operation, this.event, this.content);
  }

  private head(): RowsEvent {
    const { bytes, at, format } = this.event;
    return this.content
      ? decodeRowsEvent(this.content.type, this.content.body)
      : decodeRowsEvent(eventType(bytes, at), eventBody(bytes, at, format.checksummed));
  }
}

/** A stretch of the source's file that holds the blocks of a LOAD DATA, which may be larger than memory. */
export interface Blocks {
  readonly from: number;
  readonly to: number;
}

/** All of a statement that no plugin can change. */
interface StatementOrigin {
  readonly event: SourceEvent;
  readonly context: ReadonlyArray<SourceEvent>;
  readonly blocks: Blocks | undefined;
  /** Whether user variables or a LOAD DATA file bring values that its text does not show. */
  readonly hasValuesAside: boolean;
  /** Where its event ends in the source's file; undefined inside a payload. */
  readonly end: number | undefined;
}

export class Statement implements StatementChange {
  readonly kind = "statement";

  constructor(
    readonly index: number,
    readonly transaction: SourceTransaction,
    readonly origin: StatementOrigin,
    readonly query: Query,
    /** What replaces the event's type and body, once changed. */
    readonly content: EventContent | undefined,
    /** Undefined for the source's own. */
    private readonly original?: Statement,
  ) {}

  get source(): Statement {
    return this.original ?? this;
  }

  get database(): string {
    return this.query.database;
  }

  get sql(): Buffer {
    return this.query.sql;
  }

  get collation(): number | undefined {
    return clientCollationOf(this.query.status);
  }

  get sqlMode(): bigint {
    return sqlModeOf(this.query.status);
  }

  get errorCode(): number {
    return this.query.errorCode;
  }

  get updatedDatabases(): ReadonlyArray<string> | undefined {
    return updatedDatabasesOf(this.query.status);
  }

  withSql(text: Buffer | string): Statement {
    const sql = typeof text === "string" ? Buffer.from(text) : text;
    if (sql.length === 0 || actsAsControl(sql)) {
      throw new ProtocolError("a statement cannot be made empty, or made to begin or end a transaction");
    }
    return this.withQuery(withSql(this.query, sql));
  }

  withDatabase(database: string): Statement {
    return database === this.database ? this : this.withQuery({ ...this.query, database });
  }

  withUpdatedDatabases(databases: ReadonlyArray<string>): Statement {
    return this.withQuery({ ...this.query, status: withUpdatedDatabases(this.query.status, databases) });
  }

  /** Encodes at once, so that a value which does not fit fails in the plugin that gave it. */
  withQuery(query: Query): Statement {
    return new Statement(this.index, this.transaction, this.origin, query, encodeQuery(query), this.source);
  }
}

export type AnyChange = Table | Rows | Statement;

export const isChange = (value: unknown): value is AnyChange =>
  value instanceof Rows || value instanceof Table || value instanceof Statement;
