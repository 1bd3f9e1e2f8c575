/** A logged-in connection to a server, with queries and commands. */

import type { Socket } from "node:net";
import { Command, decodeColumnCount, decodeRow, encodeCommand, isEof, isOk } from "@binrelay/protocol/wire";
import { Effect, type Scope } from "effect";
import { describeFault, formatAddress } from "./address.ts";
import { type Connection, ConnectionError } from "./connection.ts";
import { FROM_SERVER } from "./inbox.ts";
import { logIn } from "./login.ts";
import type { SessionTerms, SourceEndpoint } from "./options.ts";
import { type ClientError, decoding, protocolFault, readReply, writeRequest } from "./replies.ts";
import { SocketConnection } from "./socket-connection.ts";
import type { SpareBuffers } from "./spare-buffers.ts";

const MAX_RESULT_BYTES = 64 * 1024 * 1024;
const MAX_RESULT_PACKETS = 1_000_000;

/** MariaDB 10 greets with this before its version, for the sake of MySQL replicas that read only one digit. */
export const MARIADB_10_PREFIX = "5.5.5-";

export type Row = ReadonlyArray<string | null>;

export interface Client {
  readonly connection: Connection;
  /** From the greeting, without `MARIADB_10_PREFIX`. */
  readonly version: string;
  readonly connectionId: number;
  /** Fails when the connection ends, without reading from it. */
  readonly ended: Effect.Effect<never, ConnectionError>;
  /** Takes back what `readBytes` gave. */
  readonly spares: SpareBuffers;
  /** No rows for a statement that is answered by OK. */
  query(sql: string): Effect.Effect<ReadonlyArray<Row>, ClientError>;
  /** Sends a command that is answered by OK. */
  command(payload: Buffer): Effect.Effect<void, ClientError>;
  /** Sends a command and leaves its answer to the caller. If the server has hung up, it is the read that fails. */
  send(payload: Buffer): Effect.Effect<void, ConnectionError>;
}

/** `timeoutMs` bounds connecting and logging in together, and then each silence, until `setTimeouts` changes that. */
export const connect = Effect.fnUntraced(function* (
  endpoint: SourceEndpoint,
  timeoutMs: number,
  terms?: SessionTerms,
): Effect.fn.Return<Client, ClientError, Scope.Scope> {
  const peer = formatAddress(endpoint.address);
  const { socket, connection } = yield* Effect.acquireRelease(
    Effect.sync(() => SocketConnection.dial(endpoint.address, peer, FROM_SERVER)),
    ({ connection }) => Effect.sync(() => connection.close()),
  );
  const greeting = yield* established(socket, peer).pipe(
    Effect.andThen(logIn(connection, endpoint, terms)),
    Effect.timeoutOrElse({
      duration: timeoutMs,
      orElse: () => {
        const reason = socket.connecting ? "unreachable" : "timeout";
        return Effect.fail(
          new ConnectionError({ reason, message: `${peer} did not answer within ${timeoutMs / 1000} s` }),
        );
      },
    }),
  );
  connection.setTimeouts({ readMs: timeoutMs, writeMs: timeoutMs });
  // Servers log a connection that ends without this as aborted.
  yield* Effect.addFinalizer(() =>
    connection.streaming ? Effect.void : Effect.ignore(send(connection, encodeCommand(Command.quit))),
  );
  const { version, connectionId } = greeting;
  return {
    connection,
    version: version.startsWith(MARIADB_10_PREFIX) ? version.slice(MARIADB_10_PREFIX.length) : version,
    connectionId,
    ended: connection.ended,
    spares: connection.spares,
    query: (sql: string) => query(connection, sql),
    command: (payload: Buffer) => command(connection, payload),
    send: (payload: Buffer) => send(connection, payload),
  };
});

function established(socket: Socket, peer: string): Effect.Effect<void, ConnectionError> {
  return Effect.callback((resume) => {
    const fail = (error: Error): void => {
      const message = `cannot reach ${peer}: ${describeFault(error)}`;
      resume(Effect.fail(new ConnectionError({ reason: "unreachable", message })));
    };
    if (socket.errored) fail(socket.errored);
    else if (!socket.connecting) resume(Effect.void);
    else socket.once("error", fail).once("connect", () => resume(Effect.void));
  });
}

function send(connection: Connection, payload: Buffer): Effect.Effect<void, ConnectionError> {
  return Effect.suspend(() => {
    connection.sequence = 0;
    connection.restartFrames(0);
    return writeRequest(connection, payload);
  });
}

const command = Effect.fnUntraced(function* (
  connection: Connection,
  payload: Buffer,
): Effect.fn.Return<void, ClientError> {
  yield* send(connection, payload);
  const reply = yield* readReply(connection, MAX_RESULT_BYTES);
  if (!isOk(reply))
    return yield* protocolFault(connection, `it did not answer command ${payload[0]} with OK or an error`);
});

const query = Effect.fnUntraced(function* (connection: Connection, sql: string): Effect.fn.Return<Row[], ClientError> {
  yield* send(connection, encodeCommand(Command.query, sql));
  const first = yield* readReply(connection, MAX_RESULT_BYTES);
  if (isOk(first)) return [];
  const columns = yield* decoding(connection, () => decodeColumnCount(first));
  yield* readUntilEof(connection);
  const rows = yield* readUntilEof(connection);
  return yield* decoding(connection, () => rows.map((row) => decodeRow(row, columns)));
});

const readUntilEof = Effect.fnUntraced(function* (connection: Connection): Effect.fn.Return<Buffer[], ClientError> {
  const payloads: Buffer[] = [];
  let bytes = 0;
  while (bytes <= MAX_RESULT_BYTES && payloads.length <= MAX_RESULT_PACKETS) {
    const payload = yield* readReply(connection, MAX_RESULT_BYTES);
    if (isEof(payload)) return payloads;
    payloads.push(payload);
    bytes += payload.length;
  }
  const message = `a result from ${connection.peer} has over ${MAX_RESULT_PACKETS} rows or ${MAX_RESULT_BYTES} bytes`;
  return yield* new ConnectionError({ reason: "limit", message });
});
