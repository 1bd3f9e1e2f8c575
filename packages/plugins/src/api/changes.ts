/** What a feed plugin is given. Changes are immutable and decode lazily; each `with` method gives a changed copy. */

import type { Cell, Row, TableMap } from "@binrelay/protocol/rows";

/** A position in the source's binlog, which is the same position in the mirror. */
export interface SourcePosition {
  readonly file: string;
  readonly offset: number;
}

/** What the operator chose for a change at which a plugin had halted. */
export type Decision = "keep" | "drop";

/** The same object for every change of one transaction, across batches too. */
export interface Transaction {
  /** Undefined where the source runs without GTIDs. */
  readonly gtid: string | undefined;
  /** When the source wrote it, in seconds since the epoch. */
  readonly timestamp: number;
  /** Where it starts in the source's binlog. */
  readonly position: SourcePosition;
  /**
   * What `context.decision` gives for the change at hand. It is set only while the plugin that halted is given the
   * change that it halted at, in a batch of its own.
   */
  readonly decision: Decision | undefined;
}

export interface TableName {
  readonly database: string;
  readonly name: string;
}

/** Announces a table to the rows of one statement. Dropping or renaming it does the same to those rows. */
export interface TableChange {
  readonly kind: "table";
  readonly transaction: Transaction;
  readonly database: string;
  readonly name: string;
  /** Its name at the source, whatever earlier plugins have made of it. */
  readonly source: TableName;
  /**
   * The text of the statement that changed its rows, as the client sent it, if the source logged that in an
   * Annotate_rows or Rows_query event. It can hold any value of any table, and is never written to a feed.
   */
  cause(): Buffer | undefined;
  /** Its columns. The same object for as long as the source describes the table in the same way. */
  definition(): TableMap;
  withName(database: string, name: string): TableChange;
}

export type Operation = "insert" | "update" | "delete";

/** Some of the rows that one statement changed in one table. */
export interface RowsChange {
  readonly kind: "rows";
  readonly transaction: Transaction;
  /** As the plugin before this one left it. It may have come in an earlier batch. */
  readonly table: TableChange;
  readonly operation: Operation;
  /** `definition` stands in for the table's own, for a plugin that knows more of it than the source logs. */
  rows(definition?: TableMap): ReadonlyArray<Row>;
  /**
   * What stands in for this change: one for each run of like rows, and none for no rows. A row's images decide its
   * operation, so `{ after }` makes an insert of an update, and `{ before }` a delete.
   */
  withRows(rows: ReadonlyArray<Row>, definition?: TableMap): ReadonlyArray<RowsChange>;
  /**
   * Several times quicker than `withRows`, for replacing the cells of some columns in every image. `replacers` goes by
   * column index, and each must give the same cell for the same value. Undefined if the event is compressed or its
   * images lack columns, which `withRows` can handle.
   */
  withCells(
    replacers: ReadonlyArray<((cell: Cell) => Cell) | undefined>,
    definition?: TableMap,
  ): RowsChange | undefined;
}

/** SQL, with all that it needs to run: auto-increment values, random seeds, user variables, a LOAD DATA file. */
export interface StatementChange {
  readonly kind: "statement";
  readonly transaction: Transaction;
  /** The statement as the source logged it, whatever earlier plugins have made of it. */
  readonly source: StatementChange;
  /** The default database; empty for none. */
  readonly database: string;
  /** In the character set of `collation`, and possibly holding binary strings. */
  readonly sql: Buffer;
  /** The id of a collation of the session's character_set_client, if the source logged it. */
  readonly collation: number | undefined;
  /** The session's sql_mode, as the server's bits. */
  readonly sqlMode: bigint;
  /** The error that it ended with at the source after changing something, and that a replica expects too; else 0. */
  readonly errorCode?: number;
  /** The databases by which MySQL schedules parallel apply; undefined where they are not listed. */
  readonly updatedDatabases: ReadonlyArray<string> | undefined;
  /** A string is written as UTF-8. LOAD DATA must keep its words from INFILE to INTO as they are. */
  withSql(sql: Buffer | string): StatementChange;
  withDatabase(database: string): StatementChange;
  withUpdatedDatabases(databases: ReadonlyArray<string>): StatementChange;
}

export type Change = TableChange | RowsChange | StatementChange;
