/** One logged-in client: its commands, one after another, until it leaves or is killed. */

import {
  Command,
  decodeDump,
  decodeProcessKill,
  decodeRegisterReplica,
  type ErrorReply,
  encodeError,
  encodeOk,
  encodeResultSet,
  type LoginRequest,
  type ResultSet,
} from "@binrelay/protocol/wire";
import { Deferred, Effect, type Scope } from "effect";
import { ConnectionError, decoding, RELAY_PROGRAM, type SocketConnection } from "../net/index.ts";
import type { Backend } from "./backend.ts";
import type { Activity, Clients, ConnectedClient } from "./clients.ts";
import type { ChunkCaches } from "./dump/index.ts";
import { type FarSessionCount, Forwarder } from "./forward/index.ts";
import type { Limits } from "./options.ts";
import { interrupted, malformedPacket, unknownCommand } from "./refusals.ts";
import { serveReplica } from "./replica.ts";
import { makeSqlSession, type SqlSession } from "./sql/index.ts";

/** Of a forwarded query, in SHOW PROCESSLIST. */
const MAX_SHOWN_BYTES = 64 * 1024;

/** A driver goes by the server's `max_allowed_packet`, which is not what it has run into. */
const namingLimit = (error: ConnectionError): ConnectionError =>
  error.reason === "limit"
    ? new ConnectionError({ reason: "limit", message: `${error.message} (limits.maxQuerySize)` })
    : error;

interface SessionOptions {
  readonly connection: SocketConnection;
  readonly identity: Pick<ConnectedClient, "id" | "account" | "address" | "host" | "tls">;
  readonly login: Required<LoginRequest>;
  /** Ends with the connection. */
  readonly scope: Scope.Scope;
  readonly farSessions: FarSessionCount;
  readonly backend: Backend;
  readonly clients: Clients;
  readonly caches: ChunkCaches;
  /** As they are now: a reload may change them. */
  limits(): Limits;
}

export class Session {
  readonly client: ConnectedClient;
  readonly #options: SessionOptions;
  readonly #sql: SqlSession;
  readonly #forwarder: Forwarder | undefined;
  /** Set while a query or dump runs; failing it ends that with the error. */
  #running: Deferred.Deferred<never, ErrorReply> | undefined;
  #over = false;

  constructor(options: SessionOptions) {
    const { identity, backend, clients, connection, limits, login } = options;
    this.#options = options;
    this.client = {
      ...identity,
      activity: { command: "Sleep", since: Date.now() },
      registration: undefined,
      dump: undefined,
      kill: (reply: ErrorReply = interrupted): void => {
        this.#over = true;
        // A forwarded reply may have stopped inside a packet, where no error can follow.
        if (this.#running && !this.#forwarder?.isPassing) Deferred.doneUnsafe(this.#running, Effect.fail(reply));
        else connection.close();
      },
      killQuery: (): void => {
        if (this.#running && this.#forwarder?.killQuery()) return;
        if (this.#running) Deferred.doneUnsafe(this.#running, Effect.fail(interrupted));
      },
    };
    this.#sql = makeSqlSession({ account: identity.account, client: this.client, clients, backend, limits: limits() });
    this.#sql.useDatabase(login.database);
    const { forward } = identity.account;
    // A relay below asks about this relay and its log, never about the tables.
    this.#forwarder =
      forward && login.program !== RELAY_PROGRAM
        ? new Forwarder({ ...options, account: identity.account, forward, sql: this.#sql })
        : undefined;
  }

  run(): Effect.Effect<void, ConnectionError> {
    const { connection, limits } = this.#options;
    return Effect.gen({ self: this }, function* () {
      while (!this.#over) {
        const { idleTimeoutMs, maxQueryBytes } = limits();
        connection.setTimeouts({ readMs: idleTimeoutMs, writeMs: idleTimeoutMs });
        const command = yield* Effect.mapError(connection.readPacket(maxQueryBytes), namingLimit);
        const replies = yield* this.#answer(command).pipe(
          // The packet was whole, so a fault inside it leaves the two ends in step.
          Effect.catchIf(
            ({ reason }) => reason === "protocol",
            ({ message }) => Effect.succeed([encodeError(malformedPacket(message))]),
          ),
        );
        if (replies.length === 0) continue;
        const sent = connection.writePackets(replies);
        // Last words are not worth waiting for a client that has stopped reading.
        yield* this.#over ? Effect.timeoutOption(sent, "1 second") : sent;
      }
    });
  }

  #answer(payload: Buffer): Effect.Effect<ReadonlyArray<Buffer>, ConnectionError> {
    const { connection } = this.#options;
    const forwarded = this.#forwarder?.answer(payload);
    if (forwarded) {
      const sql = payload[0] === Command.query ? payload.toString("utf8", 1, MAX_SHOWN_BYTES) : undefined;
      return this.#perform({ command: "Query", since: Date.now(), sql }, forwarded);
    }
    switch (payload[0]) {
      case Command.query:
        return this.#query(payload.toString("utf8", 1));
      case Command.processInfo:
        return this.#query("SHOW PROCESSLIST");
      case Command.processKill:
        return Effect.flatMap(
          decoding(connection, () => decodeProcessKill(payload)),
          (id) => this.#query(`KILL ${id}`),
        );
      case Command.statistics:
        return Effect.succeed([this.#statistics()]);
      case Command.ping:
        return Effect.succeed([encodeOk()]);
      case Command.initDb:
        this.#sql.useDatabase(payload.toString("utf8", 1));
        return Effect.succeed([encodeOk()]);
      case Command.resetConnection:
        this.#sql.reset();
        return Effect.succeed([encodeOk()]);
      case Command.registerReplica:
        return decoding(connection, () => {
          this.client.registration = decodeRegisterReplica(payload);
          return [encodeOk()];
        });
      case Command.binlogDump:
      case Command.binlogDumpGtid:
        return this.#dump(payload);
      case Command.quit:
        this.#over = true;
        return Effect.succeed([]);
      // These two are never answered, not even with an error.
      case Command.closeStatement:
      case Command.sendLongData:
        return Effect.succeed([]);
      default:
        return Effect.succeed([encodeError(unknownCommand(payload[0]))]);
    }
  }

  #statistics(): Buffer {
    const threads = this.#options.clients.visibleTo(this.client.account).length;
    return Buffer.from(`Uptime: ${Math.floor(process.uptime())}  Threads: ${threads}`);
  }

  #query(sql: string): Effect.Effect<ReadonlyArray<Buffer>, ConnectionError> {
    const work = Effect.match(
      Effect.suspend(() => this.#sql.execute(sql)),
      {
        onSuccess: (result: ResultSet | undefined) => {
          const status = this.#forwarder?.status();
          return result ? encodeResultSet(result, status) : [encodeOk(undefined, status)];
        },
        onFailure: (error: ErrorReply) => [encodeError(error)],
      },
    );
    return this.#perform({ command: "Query", since: Date.now(), sql }, work);
  }

  /** As with the real servers, a connection ends with its dump. */
  #dump(payload: Buffer): Effect.Effect<ReadonlyArray<Buffer>, ConnectionError> {
    const { connection, backend, clients, caches, limits } = this.#options;
    const { idleTimeoutMs } = limits();
    this.#over = true;
    connection.setTimeouts({ writeMs: idleTimeoutMs });
    const work = Effect.flatMap(
      Effect.andThen(
        this.#forwarder?.leaveForDump() ?? Effect.void,
        decoding(connection, () => decodeDump(payload)),
      ),
      (request) =>
        serveReplica({
          connection,
          request,
          client: this.client,
          clients,
          backend,
          caches,
          sql: this.#sql,
          idleTimeoutMs,
        }),
    );
    const command = payload[0] === Command.binlogDump ? "Binlog Dump" : "Binlog Dump GTID";
    return this.#perform({ command, since: Date.now() }, Effect.as(work, []));
  }

  /** Runs `work` until it is done, it is killed or the client hangs up. */
  #perform(
    activity: Activity,
    work: Effect.Effect<ReadonlyArray<Buffer>, ConnectionError>,
  ): Effect.Effect<ReadonlyArray<Buffer>, ConnectionError> {
    this.client.activity = activity;
    this.#running = Deferred.makeUnsafe();
    const killed = Effect.map(Effect.flip(Deferred.await(this.#running)), (reply) => [encodeError(reply)]);
    return Effect.map(Effect.raceAllFirst([killed, work, this.#options.connection.ended]), (replies) => {
      this.#running = undefined;
      this.client.activity = { command: "Sleep", since: Date.now() };
      return replies;
    });
  }
}
