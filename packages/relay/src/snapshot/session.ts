/** A connection to a real server, set up so that values and definitions come back exactly as they are stored. */

import { ByteReader } from "@binrelay/protocol";
import { type FlavourName, flavourOfVersion } from "@binrelay/protocol/binlog";
import { Command } from "@binrelay/protocol/wire";
import { Effect, Predicate, type Scope } from "effect";
import { type ClientError, connect, formatAddress, INSTANCE_VARIABLES } from "../net/index.ts";
import { refused, SnapshotError } from "./errors.ts";
import { type RowVisitor, readColumns, readRows } from "./result-rows.ts";
import { literal } from "./sql-text.ts";

export type Endpoint = Parameters<typeof connect>[0];

const CONNECT_TIMEOUT_MS = 10_000;
/** A checksum of a large table, or a full disk on the other side, can keep a server silent for long. */
const SILENCE_SECONDS = 3600;
const MAX_RESULT_BYTES = 64 << 20;
const NULL_VALUE = 0xfb;

/** One row of a small result. Names are in lower case, and say `master` and `slave` whatever the server calls them. */
export class Fields {
  constructor(
    private readonly names: ReadonlyArray<string>,
    private readonly values: ReadonlyArray<Buffer | null>,
  ) {}

  /** Undefined for NULL, and for a column that this server does not have. */
  bytes(column: string | number): Buffer | undefined {
    return this.values[typeof column === "number" ? column : this.names.indexOf(column)] ?? undefined;
  }

  text(column: string | number): string {
    return this.bytes(column)?.toString() ?? "";
  }
}

export interface Server {
  /** `host:port`, or a socket's path. */
  readonly address: string;
  readonly flavour: FlavourName;
  readonly version: string;
  /** 80040 for 8.0.40. */
  readonly versionNumber: number;
}

export interface Session extends Server {
  readonly connectionId: number;
  /** Opens one more session on the same server. It fails if the address now leads elsewhere, as a load balancer's may. */
  readonly another: Effect.Effect<Session, SnapshotError, Scope.Scope>;
  query(sql: string | Buffer): Effect.Effect<ReadonlyArray<Fields>, SnapshotError>;
  /** The first field of the first row; empty for none, and for NULL. */
  value(sql: string): Effect.Effect<string, SnapshotError>;
  /** For a result of any size. After a failure of `afterRead` the session is of no further use. */
  scan(
    sql: string,
    visit: RowVisitor,
    afterRead: Effect.Effect<void, SnapshotError>,
  ): Effect.Effect<void, SnapshotError>;
}

const oldName = (name: string): string =>
  name
    .toLowerCase()
    .replace(/(?<![a-z])source(?![a-z])/, "master")
    .replace(/^replica_/, "slave_");

const valuesOf = (bytes: Buffer): Array<Buffer | null> => {
  const reader = new ByteReader(bytes);
  const values: Array<Buffer | null> = [];
  while (reader.remaining > 0) {
    const isNull = bytes[reader.offset] === NULL_VALUE;
    if (isNull) reader.skip(1);
    values.push(isNull ? null : reader.lenencBytes());
  }
  return values;
};

/** The settings that every session and every script starts with. */
export const SESSION_SETTINGS = "SET NAMES utf8mb4, sql_mode = '', time_zone = '+00:00'";

const IDENTIFY = `SHOW GLOBAL VARIABLES WHERE Variable_name IN (${INSTANCE_VARIABLES.map(literal).join(", ")})`;

/** `expected` is the instance that an earlier session reached. */
const open = Effect.fnUntraced(function* (
  endpoint: Endpoint,
  expected: string | undefined,
): Effect.fn.Return<Session, SnapshotError, Scope.Scope> {
  const address = formatAddress(endpoint.address);
  const blame = (error: ClientError | SnapshotError): SnapshotError => {
    if (error._tag === "SnapshotError") return error;
    if (!Predicate.isTagged(error, "ServerError"))
      return new SnapshotError({ reason: "server", message: error.message });
    return new SnapshotError({ reason: "server", message: `${address} says: ${error.message}`, code: error.code });
  };
  const client = yield* Effect.mapError(connect(endpoint, CONNECT_TIMEOUT_MS), blame);
  const { connection, version, connectionId } = client;
  connection.setTimeouts({ readMs: SILENCE_SECONDS * 1000, writeMs: SILENCE_SECONDS * 1000 });

  const ask = (sql: string | Buffer): Effect.Effect<ReadonlyArray<string> | undefined, ClientError> =>
    Effect.andThen(
      client.send(Buffer.concat([Buffer.of(Command.query), typeof sql === "string" ? Buffer.from(sql) : sql])),
      readColumns(connection),
    );

  const query = Effect.fnUntraced(function* (
    sql: string | Buffer,
  ): Effect.fn.Return<Array<Fields>, ClientError | SnapshotError> {
    const names = (yield* ask(sql))?.map(oldName);
    const rows: Array<Fields> = [];
    if (names === undefined) return rows;
    let size = 0;
    const keep: RowVisitor = (bytes, from, to) => {
      size += to - from;
      rows.push(new Fields(names, valuesOf(Buffer.from(bytes.subarray(from, to)))));
    };
    const tooLarge = new SnapshotError({
      reason: "server",
      message: `an answer of ${address} has over ${MAX_RESULT_BYTES} bytes`,
    });
    yield* readRows(
      connection,
      keep,
      Effect.suspend(() => (size > MAX_RESULT_BYTES ? Effect.fail(tooLarge) : Effect.void)),
    );
    return rows;
  }, Effect.mapError(blame));

  const [major = 0, minor = 0, patch = 0] = version.split(".").map((part) => Number.parseInt(part, 10));
  const session: Session = {
    address,
    flavour: flavourOfVersion(version),
    version,
    versionNumber: major * 10_000 + minor * 100 + patch,
    connectionId,
    another: Effect.suspend(() => open(endpoint, instance)),
    query,
    value: (sql) => Effect.map(query(sql), (rows) => rows[0]?.text(0) ?? ""),
    scan: (sql, visit, afterRead) =>
      Effect.mapError(Effect.andThen(ask(sql), readRows(connection, visit, afterRead)), blame),
  };
  // The server's own defaults could cut a result short, or end a session that waits for the other side.
  const unlimited = session.flavour === "mariadb" ? "max_statement_time = 0" : "max_execution_time = 0";
  yield* query(
    `${SESSION_SETTINGS}, character_set_results = binary, autocommit = 1, sql_quote_show_create = 1, ` +
      `sql_select_limit = 18446744073709551615, sql_big_selects = 1, ${unlimited}, ` +
      `net_write_timeout = ${SILENCE_SECONDS}, wait_timeout = 2147483`,
  );
  const instance: string = JSON.stringify((yield* query(IDENTIFY)).map((row) => row.text(1)));
  if (expected === undefined || instance === expected) return session;
  return yield* refused(`${address} now leads to another server than before; give the address of one server`);
});

export const openSession = (endpoint: Endpoint): Effect.Effect<Session, SnapshotError, Scope.Scope> =>
  open(endpoint, undefined);

/** MySQL 8.2 began to drop the older words of its replication statements. Give this keywords only, never a value. */
export const spell = ({ flavour, versionNumber }: Server, keywords: string): string =>
  flavour === "mariadb" || versionNumber < 80200
    ? keywords
    : keywords
        .replace("SHOW MASTER STATUS", "SHOW BINARY LOG STATUS")
        .replace("CHANGE MASTER", "CHANGE REPLICATION SOURCE")
        .replaceAll("MASTER", "SOURCE")
        .replaceAll("SLAVE", "REPLICA");
