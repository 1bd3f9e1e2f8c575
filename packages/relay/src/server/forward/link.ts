/** The tie between a client and its session on a server: made at first need, and never made twice. */

import { Capability, Command, encodeCommand, type LoginRequest, ServerStatus } from "@binrelay/protocol/wire";
import { Effect, Exit, Fiber, Schedule, Scope } from "effect";
import type { ConnectionError, SocketConnection } from "../../net/index.ts";
import { ForwardError, sessionLost } from "./errors.ts";
import { openTarget, type Target, type TargetOptions } from "./target.ts";

/** The capabilities that change what statements mean, and not the shape of packets. */
const PASSED_ON =
  Capability.foundRows |
  Capability.ignoreSpace |
  Capability.interactive |
  Capability.multiStatements |
  Capability.multiResults |
  Capability.preparedMultiResults;

const MAX_DEFERRED = 64;
const MAX_DEFERRED_BYTES = 2 * 2 ** 20;
/** A driver sends a dozen statements as it connects, and a server that is down should cost it one wait. */
const RETRY_AFTER_MS = 1000;
const WATCH_PERIOD = Schedule.spaced("250 millis");
const FAILOVER = "the relay's source has changed";

export interface LinkOptions extends TargetOptions {
  readonly connection: SocketConnection;
  readonly login: Required<LoginRequest>;
  /** Ends with the client's connection. */
  readonly scope: Scope.Scope;
}

export class Link {
  /** Undefined until the session is opened. */
  target: Target | undefined;
  readonly #options: LinkOptions;
  #scope: Scope.Closeable | undefined;
  /** Commands that the relay has answered, and that the server has yet to be sent. */
  #deferred: Buffer[] = [];
  #unreachable: { readonly error: ForwardError; readonly until: number } | undefined;
  #killing: Fiber.Fiber<void> | undefined;
  #fork: ((effect: Effect.Effect<void>) => Fiber.Fiber<void>) | undefined;

  constructor(options: LinkOptions) {
    this.#options = options;
    if (options.login.database !== "") this.#deferred.push(encodeCommand(Command.initDb, options.login.database));
  }

  canDefer(payload: Buffer): boolean {
    const bytes = this.#deferred.reduce((sum, { length }) => sum + length, payload.length);
    return this.#deferred.length < MAX_DEFERRED && bytes <= MAX_DEFERRED_BYTES;
  }

  defer(payload: Buffer): void {
    this.#deferred.push(Buffer.from(payload));
  }

  /** As a reset of the connection does, this keeps the database. */
  forgetSettings(): void {
    this.#deferred = this.#deferred.filter((payload) => payload[0] === Command.initDb);
  }

  /** The session, ready for the client's next command. */
  reach(): Effect.Effect<Target, ForwardError | ConnectionError> {
    return Effect.gen({ self: this }, function* () {
      const target = this.target ?? (yield* this.#open());
      if (target.hasChangedRole()) return yield* Effect.andThen(this.#hangUp(FAILOVER), sessionLost(FAILOVER));
      if (target.far.isRunning) return yield* sessionLost("its last reply was not read to the end");
      // A KILL QUERY that is still on its way would hit the wrong statement.
      if (this.#killing) yield* Fiber.await(this.#killing);
      for (let payload = this.#deferred.shift(); payload !== undefined; payload = this.#deferred.shift()) {
        yield* Effect.catchTag(target.far.ask(payload), "ServerError", ({ code, sqlState, message }) => {
          const text = `${message} (from an earlier SET or choice of database; this statement was not run)`;
          return new ForwardError({ reason: "refused", code, sqlState, message: text });
        });
      }
      return target;
    });
  }

  /** Has the server end the running statement, which then answers with its own error. */
  killQuery(): void {
    const far = this.target?.far;
    if (far === undefined || this.#killing) return;
    this.#killing = this.#fork?.(
      Effect.gen({ self: this }, function* () {
        const killed = yield* far.kill("QUERY");
        this.#killing = undefined;
        if (!killed) yield* this.#hangUp("its statement could not be killed");
      }),
    );
  }

  /** Ends the session and leaves the client connected. */
  close(): Effect.Effect<void> {
    this.target = undefined;
    return this.#scope ? Scope.close(this.#scope, Exit.void) : Effect.void;
  }

  #open(): Effect.Effect<Target, ForwardError> {
    const { login, scope: parent } = this.#options;
    return Effect.gen({ self: this }, function* () {
      if (this.#unreachable && performance.now() < this.#unreachable.until) return yield* this.#unreachable.error;
      const scope = yield* Scope.fork(parent);
      const terms = { collation: login.collation, capabilities: login.capabilities & PASSED_ON };
      const target = yield* openTarget(this.#options, terms).pipe(
        Scope.provide(scope),
        Effect.tapError((error) =>
          Effect.sync(() => {
            if (error.reason === "unreachable")
              this.#unreachable = { error, until: performance.now() + RETRY_AFTER_MS };
          }),
        ),
        Effect.onError(() => Scope.close(scope, Exit.void)),
      );
      // A driver that was told that autocommit is on does not set it, and its writes would never be committed.
      if (!(target.far.status & ServerStatus.autocommit))
        this.#deferred.unshift(encodeCommand(Command.query, "SET autocommit = 1"));
      const run = Effect.runForkWith(yield* Effect.context());
      this.#fork = (effect: Effect.Effect<void>): Fiber.Fiber<void> => Fiber.runIn(run(effect), scope);
      this.#fork(this.#watch(target));
      this.#scope = scope;
      this.target = target;
      return target;
    });
  }

  /** An idle client must not go on believing in its locks and its transaction. */
  #watch({ far, hasChangedRole }: Target): Effect.Effect<void> {
    const until = (holds: () => boolean): Effect.Effect<unknown> =>
      Effect.repeat(Effect.void, { schedule: WATCH_PERIOD, until: holds });
    // What the server sent before it hung up still reaches the client.
    const ended = Effect.tap(far.awaitEnd(), () => until(() => !far.isRunning));
    return Effect.flatMap(Effect.raceFirst(ended, Effect.as(until(hasChangedRole), FAILOVER)), (why) =>
      this.#hangUp(why),
    );
  }

  #hangUp(why: string): Effect.Effect<void> {
    const { account, connection } = this.#options;
    return Effect.andThen(
      Effect.logInfo(`closing ${account.name} at ${connection.peer}, whose forwarded session has ended: ${why}`),
      Effect.sync(() => connection.close()),
    );
  }
}
