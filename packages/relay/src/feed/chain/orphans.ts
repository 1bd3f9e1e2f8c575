/**
 * The rows of a CREATE TABLE ... SELECT whose CREATE was dropped. MariaDB, and MySQL from 8.0.21 for InnoDB, log both in
 * one transaction. Otherwise MySQL logs the rows as the very next transaction, with the same timestamp.
 */

import { analyze, type FeedContext } from "@binrelay/plugins/api";
import { eventTimestamp } from "@binrelay/protocol/binlog";
import type { AnyChange, Statement, Table } from "./changes.ts";
import type { SourceTransaction } from "./source-event.ts";
import type { StoredState } from "./state.ts";

const OWNER = "orphans";
const KEY = "next";

/** In row format the server words the CREATE itself, as SHOW CREATE TABLE would. */
const CREATE_TABLE = /^CREATE (OR REPLACE )?TABLE /;
const SERVERS_WORDING = /^CREATE TABLE [^\n]+ \(\n {2}\S/;

/** Long enough for a database and a table name. */
const HEAD_BYTES = 600;

/** The transaction that would hold the rows. */
interface Expected {
  readonly file: string;
  readonly offset: number;
  readonly timestamp: number;
  /** In lower case; null if the statement was not understood. */
  readonly table: string | null;
}

const timestampOf = ({ origin: { event } }: Statement | Table): number => eventTimestamp(event.bytes, event.at);

const label = (database: string, name: string): string => JSON.stringify([database, name]).toLowerCase();

export class Orphans {
  readonly #sameTransaction = new Map<SourceTransaction, number>();
  #expected: Expected[];

  constructor(
    private readonly context: FeedContext,
    stored: StoredState,
  ) {
    const json = stored.get(OWNER)?.get(KEY);
    this.#expected = json === undefined ? [] : [JSON.parse(json)];
  }

  /** Notes that the statement was dropped. */
  add({ source: statement }: Statement): void {
    const { transaction, origin, sql, index } = statement;
    const head = sql.toString("latin1", 0, HEAD_BYTES);
    if (!CREATE_TABLE.test(head)) return;
    this.#sameTransaction.set(transaction, index);
    if (this.context.flavour !== "mysql" || origin.end === undefined || !SERVERS_WORDING.test(head)) return;
    const analysis = analyze(statement, this.context);
    const made = analysis.kind === "unknown" ? undefined : (analysis.asUtf8 ?? analysis).references[0];
    const table = made ? label(made.database, made.name) : null;
    const expected = { file: transaction.file, offset: origin.end, timestamp: timestampOf(statement), table };
    this.#expected.push(expected);
    transaction.write([OWNER, KEY, JSON.stringify(expected)]);
  }

  /** Forgets the statements whose rows came before this transaction. */
  passTo(first: SourceTransaction): void {
    for (const transaction of this.#sameTransaction.keys()) {
      if (transaction !== first) this.#sameTransaction.delete(transaction);
    }
    if (this.#expected.length === 0) return;
    this.#expected = this.#expected.filter(({ file, offset }) => file === first.file && offset >= first.offset);
  }

  /** The changes, short of those tables and their rows. */
  without(changes: ReadonlyArray<AnyChange>): ReadonlyArray<AnyChange> {
    if (this.#sameTransaction.size === 0 && this.#expected.length === 0) return changes;
    return changes.filter(
      (change) => change.kind === "statement" || !this.#has(change.kind === "rows" ? change.table : change),
    );
  }

  #has(table: Table): boolean {
    const { transaction, index, source } = table;
    if (index > (this.#sameTransaction.get(transaction) ?? Infinity)) return true;
    return this.#expected.some(
      (expected) =>
        expected.offset === transaction.offset &&
        expected.file === transaction.file &&
        expected.timestamp === timestampOf(table) &&
        (expected.table === null || expected.table === label(source.database, source.name)),
    );
  }
}
