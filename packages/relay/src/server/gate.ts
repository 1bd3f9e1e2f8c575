/** The life of one accepted socket: the limits on strangers, the login, and then the session. */

import type { Socket } from "node:net";
import { type ErrorReply, encodeError, encodeRefusal } from "@binrelay/protocol/wire";
import { Effect, type Scope } from "effect";
import { type ConnectionError, FROM_CLIENT, formatAddress, LOCALHOST, SocketConnection } from "../net/index.ts";
import { type Access, isUnchanged } from "./access.ts";
import type { Backend } from "./backend.ts";
import { Clients } from "./clients.ts";
import { ChunkCaches } from "./dump/index.ts";
import { FailedLogins } from "./failed-logins.ts";
import { FarSessionCount, initialStatus } from "./forward/index.ts";
import { makeGreeting } from "./greeting.ts";
import { checkLogin, type LoginRefused } from "./login.ts";
import type { Account } from "./options.ts";
import { hostBlocked, malformedPacket, notReady, packetTooLarge, tooManyConnections } from "./refusals.ts";
import { Session } from "./session.ts";

const MAX_CONNECTION_ID = 0x7fffffff;
const IPV4_MAPPED = /^::ffff:(?=\d+\.)/;

export class Gate {
  readonly clients = new Clients();
  readonly #caches = new ChunkCaches();
  readonly #failures = new FailedLogins();
  readonly #farSessions = new FarSessionCount();
  #open = 0;
  #full = false;
  /** Clients send KILL for the id they had before a reconnect, so ids should not start again after a restart. */
  #lastId = Math.floor(Date.now() / 10) % (MAX_CONNECTION_ID >> 1);

  constructor(
    readonly backend: Backend,
    public access: Access,
  ) {}

  /** Ends when the connection has, and never fails: one connection's trouble is its own. */
  serve(socket: Socket): Effect.Effect<void> {
    const host = socket.remoteAddress?.replace(IPV4_MAPPED, "") ?? LOCALHOST;
    const peer = socket.remotePort === undefined ? host : formatAddress({ host, port: socket.remotePort });
    const connection = new SocketConnection(socket, peer, FROM_CLIENT);
    // A TCP socket without an address was reset before it was accepted, and must not pass for a local one.
    const reset = socket.localPort !== undefined && socket.remoteAddress === undefined;
    return (reset ? Effect.void : Effect.scoped(this.#admit(connection, host))).pipe(
      Effect.catch((error) => this.#report(connection, error)),
      Effect.catchDefect((defect) => Effect.logError(`the connection from ${peer} failed`, defect)),
      Effect.ensuring(Effect.sync(() => connection.close())),
    );
  }

  #admit(connection: SocketConnection, host: string): Effect.Effect<void, ConnectionError, Scope.Scope> {
    return Effect.gen({ self: this }, function* () {
      const { access, backend, clients } = this;
      const refuse = (reply: ErrorReply): Effect.Effect<void, ConnectionError> =>
        connection.writePackets([encodeRefusal(reply)]);
      const { maxConnections, loginTimeoutMs } = access.limits;
      const wasFull = this.#full;
      this.#full = this.#open >= maxConnections;
      if (this.#full) {
        if (!wasFull) yield* Effect.logWarning(`refusing connections: limits.maxConnections is ${maxConnections}`);
        return yield* refuse(tooManyConnections(maxConnections));
      }
      this.#open++;
      yield* Effect.addFinalizer(() => Effect.sync(() => this.#open--));
      if (this.#isBlocked(host)) return yield* refuse(hostBlocked(host));
      const profile = backend.profile();
      if (profile === undefined) return yield* refuse(notReady("it has not reached its source yet"));

      this.#lastId = (this.#lastId % MAX_CONNECTION_ID) + 1;
      const id = this.#lastId;
      // Some drivers learn how to escape strings from the greeting, which comes before the account is known.
      const status = access.hasForwarding ? initialStatus(profile) : undefined;
      const greeting = { ...makeGreeting(profile.version, id, access.tls !== undefined), status };
      const statusFor = ({ forward }: Account): number | undefined => forward && initialStatus(profile);
      const login = yield* checkLogin({
        connection,
        host,
        greeting,
        access,
        secret: backend.serverUuid,
        statusFor,
      }).pipe(
        Effect.catchTag("LoginRefused", (refused) => Effect.as(this.#deny(connection, host, refused), undefined)),
        Effect.timeoutOrElse({
          duration: loginTimeoutMs,
          orElse: () =>
            Effect.as(Effect.logDebug(`${connection.peer} did not log in within the time limit`), undefined),
        }),
      );
      if (login === undefined) return;

      const { account, request, secure } = login;
      // Connections opened before a block, or before a reload, get no advantage from it.
      if (this.#isBlocked(host)) return yield* connection.writePackets([encodeError(hostBlocked(host))]);
      if (!this.admits(account))
        return yield* connection.writePackets([encodeError(notReady("the account or its feed has just changed"))]);
      const tls = secure && { version: secure.getProtocol() ?? "", cipher: secure.getCipher().name };
      const identity = { id, account, address: connection.peer, host, tls };
      const session = new Session({
        connection,
        identity,
        login: request,
        scope: yield* Effect.scope,
        farSessions: this.#farSessions,
        backend,
        clients,
        caches: this.#caches,
        limits: () => this.access.limits,
      });
      clients.add(session.client);
      yield* Effect.addFinalizer(() => Effect.sync(() => clients.remove(session.client)));
      yield* login.accept;
      yield* session.run();
    });
  }

  /** Whether an account, as it was at some login, still stands and has a log to read. */
  admits(account: Account): boolean {
    return isUnchanged(account, this.access) && this.backend.served(account.feed) !== undefined;
  }

  #isBlocked(host: string): boolean {
    return this.#failures.count(host) >= this.access.limits.maxFailedLogins;
  }

  #deny(
    connection: SocketConnection,
    host: string,
    { reply, message }: LoginRefused,
  ): Effect.Effect<void, ConnectionError> {
    if (this.#isBlocked(host)) return connection.writePackets([encodeError(hostBlocked(host))]);
    this.#failures.record(host);
    const blocked = this.#isBlocked(host) ? "; the address is blocked for up to a minute" : "";
    return Effect.andThen(
      Effect.logWarning(`refused a login from ${connection.peer}: ${message}${blocked}`),
      connection.writePackets([encodeError(reply)]),
    );
  }

  /** Tells a peer that is still there why it is being dropped. */
  #report(connection: SocketConnection, { reason, message }: ConnectionError): Effect.Effect<void> {
    if (reason === "timeout") return Effect.logInfo(`closed a connection: ${message}`);
    const logged = Effect.logDebug(`the connection from ${connection.peer} ended: ${message}`);
    if (reason !== "limit" && reason !== "protocol") return logged;
    connection.followPeer();
    const reply = encodeError(reason === "limit" ? packetTooLarge(message) : malformedPacket(message));
    return Effect.andThen(logged, Effect.ignore(Effect.timeout(connection.writePackets([reply]), "1 second")));
  }
}
