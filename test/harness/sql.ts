/** SQL through mysql2, to a server or a relay alike. */

import { type Connection, type ConnectionOptions, createConnection } from "mysql2/promise";
import { own } from "./cleanup.ts";
import { HOST } from "./ports.ts";

/** Anything that listens on loopback: a server, a relay or a proxy. */
export interface Endpoint {
  readonly port: number;
}

export interface Login {
  readonly user: string;
  readonly password: string;
}

/** The replication account of every server, and so of a relay that configures no other. */
export const REPL: Login = { user: "repl", password: "repl-s3cret" };

export type Row = Record<string, unknown>;

export interface Queryable {
  /** Gives the rows of a result set. A server takes several statements at once, and then gives a list of results. */
  sql(text: string, values?: unknown[]): Promise<Row[]>;
  /** The first column of the first row. */
  value(text: string, values?: unknown[]): Promise<unknown>;
}

export interface Session extends Queryable {
  readonly connection: Connection;
}

export function sourceUrl({ port }: Endpoint, { user, password }: Login = REPL): string {
  return `mysql://${encodeURIComponent(user)}:${encodeURIComponent(password)}@${HOST}:${port}`;
}

export function queryable(sql: Queryable["sql"]): Queryable {
  return { sql, value: async (text, values) => Object.values((await sql(text, values))[0] ?? {})[0] };
}

/** The caller must close the connection; `connect` sees to that itself. */
export async function open({ port }: Endpoint, options: ConnectionOptions = {}): Promise<Session> {
  const connection = await createConnection({
    host: HOST,
    port,
    ...REPL,
    charset: "utf8mb4_general_ci",
    supportBigNumbers: true,
    dateStrings: true,
    allowPublicKeyRetrieval: true,
    connectTimeout: 30_000,
    ...options,
  });
  // Tests kill servers under idle connections. The next query reports it.
  connection.on("error", () => {});
  return { connection, ...queryable(async (text, values) => (await connection.query(text, values))[0] as Row[]) };
}

/** Opens a connection, as the replication account unless `options` name another. */
export async function connect(endpoint: Endpoint, options?: ConnectionOptions): Promise<Session> {
  const session = await open(endpoint, options);
  own({ release: () => session.connection.destroy() });
  return session;
}
