/** A second connection to the server that is being streamed from, since the one that carries the dump takes no queries. */

import { Effect, Exit, Scope, Semaphore } from "effect";
import type { Client, ClientError, ConnectionError } from "../net/index.ts";
import { type SourceError, waiting } from "./errors.ts";
import { type Candidate, inspectSource } from "./inspect.ts";

/** An account that may have no more connections than this needs them for dumps, so none is held open. */
const FEW_CONNECTIONS = 10;
/** After a failure to open, the next try waits this long. Servers log each refused login. */
const RETRY_MS = { first: 1000, most: 30_000 };

export interface SideConnection {
  /** Lends the connection to one caller at a time. It is closed if `work` fails or is interrupted, and opened again. */
  use<A, E>(work: (client: Client) => Effect.Effect<A, E>): Effect.Effect<A, E | ClientError | SourceError>;
  /** Whether each use costs the source a login. */
  isBrief(): boolean;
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
  let retryMs = RETRY_MS.first;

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
    retryMs = RETRY_MS.first;
    client = reached.client;
    return client;
  });

  const open = Effect.suspend(() => {
    if (client !== undefined) return Effect.succeed(client);
    if (refusal !== undefined && performance.now() < refusal.until) return Effect.fail(refusal.error);
    return Effect.tapError(logIn, (error) =>
      Effect.sync(() => {
        refusal = { error, until: allowance?.hourly ? Infinity : performance.now() + retryMs };
        retryMs = Math.min(retryMs * 2, RETRY_MS.most);
      }),
    );
  });

  const isBrief = (): boolean => allowance?.fewConnections === true;
  return {
    isBrief,
    use: (work) =>
      Effect.flatMap(open, work).pipe(
        Effect.onExit((exit) => (Exit.isSuccess(exit) && !isBrief() ? Effect.void : close)),
        turns.withPermit,
      ),
  };
});
