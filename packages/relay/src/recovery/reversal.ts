/** Reads one transaction, and gives the statements that reverse its rows, and what they cannot reverse. */

import { ProtocolError } from "@binrelay/protocol";
import { EventType, eventBody, eventLength, eventType, type Format } from "@binrelay/protocol/binlog";
import { decodePayload, decodeQuery, decodeXaPrepare, isQuery, payloadEvents } from "@binrelay/protocol/events";
import {
  type Cell,
  type Column,
  decodeRowsEvent,
  decodeTableMap,
  decodeTableName,
  type Row,
  readRows,
  rowOperationOf,
  type TableMap,
} from "@binrelay/protocol/rows";
import { analyzeStatement } from "@binrelay/protocol/sql";
import { condition, identifier, literal, losesDigits } from "./literals.ts";
import type { TableTest } from "./span.ts";

export interface ReversalOptions {
  readonly wanted: TableTest | undefined;
  /** `database.table.column`, in lower case. A server refuses a value for these, and its binlog does not mark them. */
  readonly generated: ReadonlySet<string>;
}

export interface Reversal {
  readonly table: Pick<TableMap, "database" | "table">;
  /** It must change exactly one row. It ends where one more condition can follow. */
  readonly sql: string;
  /** Holds afterwards if the old values are back exactly, which a column that was altered since may prevent. */
  readonly restored: string | undefined;
}

/** The servers' own columns behind long unique keys and indexes on expressions. */
const HIDDEN = /^(DB_ROW_HASH_\d+$|!hidden!)/;

const FRAMING = /^(BEGIN$|COMMIT$|SAVEPOINT |XA (START|END) )/;

const isSame = (a: Cell, b: Cell | undefined): boolean =>
  a.bytes && b?.bytes ? a.bytes.equals(b.bytes) : a.bytes === b?.bytes;

/** MariaDB logs a sequence's next batch of numbers as a row. Like AUTO_INCREMENT, a sequence is not wound back. */
const isSequence = ({ columns }: TableMap): boolean =>
  columns[0]?.name === "next_not_cached_value" && columns.at(-1)?.name === "cycle_count";

const obstacleIn = (
  { columns }: TableMap,
  { before = [], after = [] }: Row,
  isComputed: (column: Column) => boolean,
): string | undefined => {
  if (columns.some(({ name }) => name === undefined)) return "its rows were logged without binlog_row_metadata=FULL";
  if (columns.at(-1)?.name === "row_end" || columns.at(-2)?.name === "row_start") return "it is system-versioned";
  const lacked = columns.find(
    (column) => [before, after].some((image) => image.length > 0 && !image[column.index]) && !isComputed(column),
  );
  // MariaDB 11.8.9 leaves generated columns out of updates and deletes, even with full images.
  if (lacked) {
    return `its rows lack ${lacked.name}, and need binlog_row_image=FULL unless that is a generated column (--generated)`;
  }
  return after.some((cell) => cell?.partial) ? "it has partial JSON updates" : undefined;
};

const columnOf = (cell: Cell): string => identifier(cell.column.name ?? "");

const update = (table: string, cells: ReadonlyArray<Cell>): string =>
  `UPDATE ${table} SET ${cells.map((cell) => `${columnOf(cell)} = ${literal(cell)}`).join(", ")}`;

const insert = (table: string, cells: ReadonlyArray<Cell>): string =>
  `INSERT INTO ${table} (${cells.map(columnOf).join(", ")}) SELECT ${cells.map(literal).join(", ")} FROM DUAL WHERE`;

export class TransactionReversal {
  /** In the order of the rows that they reverse. */
  statements: Array<Reversal> = [];
  readonly unreversed = new Set<string>();
  /** The characters of all statements so far. */
  size = 0;
  /** Undefined for a table that is not wanted. */
  private readonly tables = new Map<number, TableMap | undefined>();

  constructor(private readonly options: ReversalOptions) {}

  /** Takes whole events, in order. */
  add(bytes: Buffer, format: Format): void {
    for (let at = 0; at < bytes.length; at += eventLength(bytes, at)) {
      try {
        this.event(bytes.subarray(at, at + eventLength(bytes, at)), format);
      } catch (error) {
        if (!(error instanceof ProtocolError)) throw error;
        this.unreversed.add(`an event that cannot be read: ${error.message}`);
      }
    }
  }

  private event(event: Buffer, format: Format): void {
    const [type, body] = [eventType(event), eventBody(event, 0, format.checksummed)];
    if (type === EventType.TransactionPayload) {
      for (const events of payloadEvents(decodePayload(event, format)))
        this.add(events, { ...format, checksummed: false });
    } else if (type === EventType.TableMap) {
      const { tableId, database, table } = decodeTableName(body);
      this.tables.set(
        tableId,
        this.options.wanted?.(database, table) === false ? undefined : decodeTableMap(body, format.flavour),
      );
    } else if (rowOperationOf(type)) {
      const rows = decodeRowsEvent(type, body);
      const table = this.tables.get(rows.tableId);
      if (table && !isSequence(table)) for (const row of readRows(rows, table)) this.row(table, row);
    } else if (isQuery(type)) {
      this.statement(decodeQuery(event, format));
    } else if (type === EventType.XaPrepare && !decodeXaPrepare(event, format).onePhase) {
      this.giveUp("a prepared XA transaction, which may have been rolled back");
    } else if (type === EventType.Incident) {
      this.unreversed.add("an incident: changes that the source failed to log");
    }
  }

  private statement({ sql, database }: { readonly sql: Buffer; readonly database: string }): void {
    const start = sql.toString("latin1", 0, 64);
    if (FRAMING.test(start)) return;
    if (start.startsWith("ROLLBACK")) {
      this.giveUp("a transaction that was rolled back in part");
      return;
    }
    const { wanted } = this.options;
    const analysis = wanted && analyzeStatement(sql, { database });
    const names = analysis?.kind === "unknown" || analysis?.kind === "call" ? undefined : analysis?.references;
    const mayMatter = !wanted || !names || names.some((named) => wanted(named.database, named.name));
    // Only its first word is shown, since the rest may hold a password.
    if (mayMatter)
      this.unreversed.add(`a statement: ${/^\s*([A-Za-z]+)/.exec(start)?.[1]?.toUpperCase() ?? "SQL"} ...`);
  }

  private giveUp(what: string): void {
    if (this.statements.length > 0) this.unreversed.add(what);
    this.statements = [];
  }

  private row(table: TableMap, row: Row): void {
    const label = `${table.database}.${table.table}`;
    const isComputed = ({ name = "" }: Column): boolean =>
      HIDDEN.test(name) || this.options.generated.has(`${label}.${name}`.toLowerCase());
    const obstacle = obstacleIn(table, row, isComputed);
    if (obstacle !== undefined) {
      this.unreversed.add(`the rows of ${label}: ${obstacle}`);
      return;
    }
    const isStored = (cell: Cell | undefined): cell is Cell => cell !== undefined && !isComputed(cell.column);
    const [before, after] = [row.before?.filter(isStored), row.after?.filter(isStored)];
    const changed = before?.filter((cell, index) => !after || !isSame(cell, after[index])) ?? [];
    if (before && changed.length === 0) return;
    if (changed.some(losesDigits))
      this.unreversed.add(`a DECIMAL inside JSON in ${label}, which comes back as a DOUBLE`);

    const name = `${identifier(table.database)}.${identifier(table.table)}`;
    // A time is set even if it is the same, or ON UPDATE CURRENT_TIMESTAMP would change it.
    const assigned = before?.filter(
      (cell) => changed.includes(cell) || ["timestamp", "datetime"].includes(cell.column.type),
    );
    const isKey = (cell: Cell): boolean => table.primaryKey?.includes(cell.column.index) === true;
    const matching = (cells: ReadonlyArray<Cell>): string =>
      cells.map((cell) => condition(cell, isKey(cell))).join(" AND ");
    const telling = before?.filter((cell) => !table.primaryKey || isKey(cell) || changed.includes(cell));
    const restored = telling && `EXISTS (SELECT 1 FROM ${name} WHERE ${matching(telling)})`;
    const sql = after
      ? `${assigned ? update(name, assigned) : `DELETE FROM ${name}`} WHERE ${matching(after)} AND`
      : insert(name, changed);
    this.statements.push({ table, sql, restored });
    this.size += sql.length + (restored?.length ?? 0);
  }
}
