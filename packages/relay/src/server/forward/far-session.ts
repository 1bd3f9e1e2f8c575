/** A client's own session on a database server. */

import {
  Command,
  decodeColumnCount,
  decodeColumnName,
  decodeError,
  decodeRowBytes,
  encodeCommand,
  ReplyScanner,
} from "@binrelay/protocol/wire";
import { Effect, type Scope } from "effect";
import {
  type Client,
  type ClientError,
  type Connection,
  ConnectionError,
  connect,
  decoding,
  ServerError,
  type SessionTerms,
  type SourceEndpoint,
} from "../../net/index.ts";
import { sessionLost } from "./errors.ts";
import { SESSION_FLAGS } from "./status.ts";

/** For logging in, and for a KILL with its own login. */
const CONNECT_TIMEOUT_MS = 5000;
/** A reply that the relay reads itself, such as SHOW VARIABLES, is held whole. */
const MAX_HELD_BYTES = 16 * 2 ** 20;
const MAX_HELD_PACKETS = 100_000;
const IDENTIFY = "SELECT @@server_id, @@version_comment, @@hostname, @@port LIMIT 1";

/** How many a relay has open. */
export class FarSessionCount {
  open = 0;
}

/** An OK packet, or one result set. */
export interface HeldReply {
  /** The payloads before the rows, and after them. */
  readonly head: ReadonlyArray<Buffer>;
  readonly tail: ReadonlyArray<Buffer>;
  readonly columns: ReadonlyArray<string>;
  readonly rows: ReadonlyArray<ReadonlyArray<Buffer | null>>;
}

const takeApart = (payloads: ReadonlyArray<Buffer>): HeldReply => {
  if (payloads.length === 1) return { head: payloads, tail: [], columns: [], rows: [] };
  const count = decodeColumnCount(payloads[0] as Buffer);
  return {
    head: payloads.slice(0, count + 2),
    tail: payloads.slice(-1),
    columns: payloads.slice(1, count + 1).map(decodeColumnName),
    rows: payloads.slice(count + 2, -1).map((row) => decodeRowBytes(row, count)),
  };
};

const lost = ({ message }: ConnectionError): ConnectionError => sessionLost(message);

/** One command at a time. After a `ConnectionError` or an interruption it is of no more use. */
export class FarSession {
  /** The session's flags, as of the last reply that had any. */
  status = 0;
  /** From sending a command until the last of its reply has arrived. */
  isRunning = false;
  /** Whether the server has hung up. */
  hasEnded = false;
  #identity: ReadonlyArray<string> = [];
  readonly #client: Client;
  readonly #endpoint: SourceEndpoint;
  readonly #openedAt = performance.now();

  private constructor(client: Client, endpoint: SourceEndpoint) {
    this.#client = client;
    this.#endpoint = endpoint;
  }

  /** Closing the scope also ends a statement that still runs. */
  static open(target: SourceEndpoint, terms: SessionTerms): Effect.Effect<FarSession, ClientError, Scope.Scope> {
    return Effect.gen(function* () {
      // Under compression, servers number packets in a way that a client without it would refuse.
      const endpoint = { ...target, compress: false };
      const client = yield* connect(endpoint, CONNECT_TIMEOUT_MS, terms);
      const far = new FarSession(client, endpoint);
      far.#identity = (yield* far.query(IDENTIFY)).rows[0]?.map(String) ?? [];
      yield* Effect.addFinalizer(() => far.#close());
      return far;
    });
  }

  get serverId(): number {
    return Number(this.#identity[0]);
  }

  /** Another binrelay, which may forward in its turn. */
  get isRelay(): boolean {
    return this.#identity[1] === "binrelay";
  }

  /** Its `hostname:port`, which tells servers with one id apart. */
  get host(): string {
    return this.#identity.slice(2).join(":");
  }

  /** Bounds each wait for the server, which until then has the time of a login. */
  allowSilence(ms: number): void {
    this.#client.connection.setTimeouts({ readMs: ms, writeMs: ms });
  }

  /** Returns why, once the connection has ended. */
  awaitEnd(): Effect.Effect<string> {
    return Effect.map(Effect.flip(this.#client.ended), ({ reason, message }) => {
      this.hasEnded = reason !== "timeout";
      return message;
    });
  }

  /** Sends a command, and its reply to `to` as it arrives. Gives whether the command succeeded. */
  pass(payload: Buffer, to: Connection): Effect.Effect<boolean, ConnectionError> {
    const { connection, spares } = this.#client;
    return Effect.gen({ self: this }, function* () {
      const scanner = yield* this.#send(payload);
      while (!scanner.done) {
        for (const chunk of yield* Effect.mapError(connection.readBytes, lost)) {
          const length = yield* Effect.mapError(
            decoding(connection, () => scanner.scan(chunk)),
            lost,
          );
          if (scanner.done) this.#finish(scanner);
          yield* to.writeBytes(chunk.subarray(0, length));
          spares.giveBack(chunk);
          // A server speaks unasked only to say why it is about to hang up.
          if (length < chunk.length) return yield* sessionLost(`${connection.peer} sent more than its reply`);
        }
      }
      spares.clear();
      this.#finish(scanner);
      return !scanner.failed;
    });
  }

  /** Sends a command whose reply is for the relay to read. */
  ask(payload: Buffer): Effect.Effect<HeldReply, ClientError> {
    const { connection } = this.#client;
    return Effect.gen({ self: this }, function* () {
      const scanner = yield* this.#send(payload);
      const payloads: Buffer[] = [];
      for (let room = MAX_HELD_BYTES; !scanner.done; ) {
        if (payloads.length >= MAX_HELD_PACKETS) {
          return yield* new ConnectionError({ reason: "limit", message: `a reply has over ${MAX_HELD_PACKETS} rows` });
        }
        const packet = yield* connection.readPacket(room);
        yield* decoding(connection, () => scanner.accept(packet));
        payloads.push(packet);
        room -= packet.length;
      }
      this.#finish(scanner);
      if (!scanner.failed) return yield* decoding(connection, () => takeApart(payloads));
      return yield* new ServerError(yield* decoding(connection, () => decodeError(payloads.at(-1) as Buffer)));
    }).pipe(Effect.mapError((error) => (error._tag === "ConnectionError" ? lost(error) : error)));
  }

  query(sql: string): Effect.Effect<HeldReply, ClientError> {
    return this.ask(encodeCommand(Command.query, sql));
  }

  /** Over a second connection, since this one is busy. Gives whether the server took it. */
  kill(what: "QUERY" | "CONNECTION"): Effect.Effect<boolean> {
    return Effect.gen({ self: this }, function* () {
      const age = Math.floor((performance.now() - this.#openedAt) / 1000);
      const killer = yield* connect(this.#endpoint, CONNECT_TIMEOUT_MS, { collation: undefined, capabilities: 0 });
      // On another server at this address, or after a restart, the id is someone else's.
      if ((yield* killer.query(IDENTIFY))[0]?.map(String).join() !== this.#identity.join()) return false;
      if (!this.isRelay && Number((yield* killer.query("SHOW GLOBAL STATUS LIKE 'Uptime'"))[0]?.[1]) < age)
        return false;
      yield* killer.query(`KILL ${what} ${this.#client.connectionId}`);
      return true;
    }).pipe(
      Effect.scoped,
      Effect.timeout(CONNECT_TIMEOUT_MS),
      Effect.catch(({ message }) =>
        Effect.as(
          Effect.logWarning(`could not end a forwarded statement on ${this.#client.connection.peer}: ${message}`),
          false,
        ),
      ),
    );
  }

  #send(payload: Buffer): Effect.Effect<ReplyScanner, ConnectionError> {
    this.isRunning = true;
    return Effect.as(Effect.mapError(this.#client.send(payload), lost), new ReplyScanner(payload[0] as number));
  }

  #finish({ status }: ReplyScanner): void {
    this.isRunning = false;
    if (status !== undefined) this.status = status & SESSION_FLAGS;
  }

  /** A server notices a closed socket only when it next uses it, and holds the statement's locks until then. */
  #close(): Effect.Effect<unknown> {
    if (this.hasEnded) return Effect.void;
    if (this.isRunning) return this.kill("CONNECTION");
    return Effect.ignore(this.#client.send(encodeCommand(Command.quit)));
  }
}
