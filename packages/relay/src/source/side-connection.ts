/** A second connection to the server that is being streamed from, since the one that carries the dump takes no queries. */

import { Clock, Duration, Effect, Exit, Schedule, Scope, Semaphore } from "effect";
import type { Client, ClientError, ConnectionError } from "../net/index.ts";
import { backOff } from "../supervisor/index.ts";
import { type SourceError, waiting } from "./errors.ts";
import { type Candidate, inspectSource } from "./inspect.ts";

/** An account that may have no more connections than this needs them for dumps, so none is held open. */
const FEW_CONNECTIONS = 10;
/** After a failure to open, the next try waits this long. Servers log each refused login. */
const BACK_OFF = { firstMs: 1000, maxMs: 30_000 };

export interface SideConnection {
  /** Lends the connection to one caller at a time. It is closed if `work` fails or is interrupted, and opened again. */
  use<A, E>(work: (client: Client) => Effect.Effect<A, E>): Effect.Effect<A, E | ClientError | SourceError>;
  /** Whether each use costs the source a login. */
  logsInEachTime(): boolean;
}

interface Allowance {
  readonly fewConnections: boolean;
  readonly hourly: boolean;
}

const readAllowance = Effect.fnUntraced(function* (client: Client): Effect.fn.Return<Allowance, ConnectionError> {
  const value = (sql: string): Effect.Effect<string, ConnectionError> =>
    client.query(sql).pipe(
      Effect.map((rows) => rows[0]?.[0] ?? ""),
      Effect.catchTag("ServerError", () => Effect.succeed("")),
    );
  // The session's value is the account's own limit, if it has one.
  const connections = Number(yield* value("SELECT @@max_user_connections"));
  const account = yield* value("SHOW CREATE USER CURRENT_USER()");
  const fewConnections = connections > 0 && connections <= FEW_CONNECTIONS;
  const perHour = (what: string): boolean => new RegExp(`\\bMAX_${what}_PER_HOUR [1-9]`).test(account);
  return { fewConnections, hourly: perHour("QUERIES") || (fewConnections && perHour("CONNECTIONS")) };
});

/** Opens it on first use. `streamed` is the server as it was when the dump's connection logged in. */
export const makeSideConnection = Effect.fnUntraced(function* (
  streamed: Candidate,
  timeoutMs: number,
): Effect.fn.Return<SideConnection, never, Scope.Scope> {
  const turns = Semaphore.makeUnsafe(1);
  const parent = yield* Effect.scope;
  let scope: Scope.Closeable | undefined;
  let client: Client | undefined;
  let allowance: Allowance | undefined = streamed.isRelay ? { fewConnections: false, hourly: false } : undefined;
  let refusal: { readonly error: ClientError | SourceError; readonly until: number } | undefined;
  let failuresInRow = 0;
  const nextPause = yield* Schedule.toStep(backOff({ ...BACK_OFF, startsOver: (failures: number) => failures === 1 }));

  const close = Effect.suspend(() => {
    const closing = scope;
    scope = client = undefined;
    return closing === undefined ? Effect.void : Scope.close(closing, Exit.void);
  });

  const logIn = Effect.gen(function* () {
    scope = yield* Scope.fork(parent);
    const reached = yield* Scope.provide(inspectSource(streamed.endpoint, timeoutMs), scope);
    if (reached.instance !== streamed.instance) return yield* waiting("its address now leads to another server");
    allowance ??= yield* readAllowance(reached.client);
    // Using up the hour's allowance would keep the dump from reconnecting.
    if (allowance.hourly) return yield* waiting("the account has an hourly limit on queries or connections");
    failuresInRow = 0;
    client = reached.client;
    return client;
  });

  const noteRefusal = Effect.fnUntraced(function* (error: ClientError | SourceError): Effect.fn.Return<void> {
    const now = yield* Clock.currentTimeMillis;
    const [, pause] = yield* Effect.orDie(nextPause(now, ++failuresInRow));
    refusal = { error, until: allowance?.hourly ? Infinity : now + Duration.toMillis(pause) };
  });

  /** During a pause it fails at once with the last refusal, since a replica may be waiting for the answer. */
  const open = Effect.gen(function* () {
    if (client !== undefined) return client;
    if (refusal !== undefined && (yield* Clock.currentTimeMillis) < refusal.until) return yield* refusal.error;
    return yield* Effect.tapError(logIn, noteRefusal);
  });

  const logsInEachTime = (): boolean => allowance?.fewConnections === true;
  return {
    logsInEachTime,
    use: (work) =>
      Effect.flatMap(open, work).pipe(
        Effect.onExit((exit) => (Exit.isSuccess(exit) && !logsInEachTime() ? Effect.void : close)),
        turns.withPermit,
      ),
  };
});
