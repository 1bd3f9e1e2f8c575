/** Reads one transaction, and gives the statements that reverse its rows, and what they cannot reverse. */

import { ProtocolError } from "@binrelay/protocol";
import { EventType, eventBody, eventLength, eventType, type Format } from "@binrelay/protocol/binlog";
import { decodePayload, decodeQuery, decodeXaPrepare, payloadEvents } from "@binrelay/protocol/events";
import {
  type Cell,
  decodeRowsEvent,
  decodeTableMap,
  decodeTableName,
  type Row,
  type RowImage,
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
  /** It must change exactly one row. */
  readonly sql: string;
}

/** The servers' own columns behind long unique keys and indexes on expressions. */
const HIDDEN = /^(DB_ROW_HASH_\d+$|!hidden!)/;

const FRAMING = /^(BEGIN$|COMMIT$|SAVEPOINT |XA (START|END) )/;

const isSame = (a: Cell, b: Cell | undefined): boolean =>
  a.bytes && b?.bytes ? a.bytes.equals(b.bytes) : a.bytes === b?.bytes;

const obstacleIn = ({ columns }: TableMap, { before = [], after = [] }: Row): string | undefined => {
  if (columns.some(({ name }) => name === undefined)) return "its rows were logged without binlog_row_metadata=FULL";
  if (columns.at(-1)?.name === "row_end" || columns.at(-2)?.name === "row_start") return "it is system-versioned";
  const lacks = (image: RowImage): boolean =>
    image.some((cell, index) => !cell && !HIDDEN.test(columns[index]?.name ?? ""));
  if (lacks(before) || lacks(after)) return "its rows were logged without binlog_row_image=FULL";
  return after.some((cell) => cell?.partial) ? "it has partial JSON updates" : undefined;
};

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
      if (table) for (const row of readRows(rows, table)) this.row(table, row);
    } else if (type === EventType.Query || type === EventType.QueryCompressed || type === EventType.ExecuteLoadQuery) {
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
    const obstacle = obstacleIn(table, row);
    if (obstacle !== undefined) {
      this.unreversed.add(`the rows of ${label}: ${obstacle}`);
      return;
    }
    const isStored = (cell: Cell | undefined): cell is Cell =>
      cell !== undefined &&
      !HIDDEN.test(cell.column.name ?? "") &&
      !this.options.generated.has(`${label}.${cell.column.name}`.toLowerCase());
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
    const set = assigned?.map((cell) => `${identifier(cell.column.name ?? "")} = ${literal(cell)}`).join(", ");
    const where = after
      ?.map((cell) => condition(cell, table.primaryKey?.includes(cell.column.index) === true))
      .join(" AND ");
    const verb = set === undefined ? `DELETE FROM ${name}` : `UPDATE ${name} SET ${set}`;
    const sql = where === undefined ? `INSERT INTO ${name} SET ${set}` : `${verb} WHERE ${where} LIMIT 1`;
    this.statements.push({ table, sql });
    this.size += sql.length;
  }
}
