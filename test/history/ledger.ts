/** The data of a history: numbered commits in tables without a key, so that a repeat is a second row and no error. */

import type { Position, Server } from "../harness/index.ts";

/** The feed keeps `shop` and drops `other`. */
export const DATABASES = ["shop", "other"] as const;

/** The commits in each database, in ascending order. */
export type Rows = Record<(typeof DATABASES)[number], number[]>;

/** What a dump tool records: the rows, and where in the source's binlog they were read. */
export interface Dump {
  readonly rows: Rows;
  readonly gtids: string;
  readonly position: Position;
}

export const NO_ROWS: Rows = { shop: [], other: [] };

/** The text by which a commit is found in a binlog file. */
export const marker = (id: number) => `<commit ${id}>`;

/** Of four commits, one is to `other` alone and one to both. */
export const databasesOf = (id: number) => (id % 4 === 2 ? ["other"] : id % 4 === 3 ? DATABASES : ["shop"]);

const insert = (database: string, ids: number[]) =>
  `INSERT INTO ${database}.ledger VALUES ${ids.map((id) => `(${id}, '${marker(id)}')`).join(", ")}`;

const unlogged = (server: Server, statements: string[]) =>
  server.sql(["SET sql_log_bin = 0", ...statements, "SET sql_log_bin = 1"].join("; "));

export async function createLedger(server: Server) {
  await unlogged(
    server,
    DATABASES.flatMap((name) => [`CREATE DATABASE ${name}`, `CREATE TABLE ${name}.ledger (id INT, note CHAR(20))`]),
  );
}

export async function commit(server: Server, id: number) {
  await server.sql(["BEGIN", ...databasesOf(id).map((name) => insert(name, [id])), "COMMIT"].join("; "));
}

export async function rowsOf(server: Server): Promise<Rows> {
  const found = await server.sql(
    "SELECT 'shop' AS db, id FROM shop.ledger UNION ALL SELECT 'other', id FROM other.ledger ORDER BY id",
  );
  const ids = (name: string) => found.filter(({ db }) => db === name).map(({ id }) => Number(id));
  return { shop: ids("shop"), other: ids("other") };
}

/** Replaces the server's rows, unseen by its binlog. */
export async function loadRows(server: Server, rows: Rows) {
  await unlogged(
    server,
    DATABASES.flatMap((name) => [
      `DELETE FROM ${name}.ledger`,
      ...(rows[name].length > 0 ? [insert(name, rows[name])] : []),
    ]),
  );
}

export async function takeDump(server: Server): Promise<Dump> {
  return { rows: await rowsOf(server), gtids: await server.gtids(), position: await server.position() };
}
