/** Picks the server to follow among the configured addresses. The relay promotes nobody, and never guesses. */

import { Effect, Exit, Result, Scope } from "effect";
import type { SourceEndpoint, SourceSettings } from "../config/index.ts";
import type { SourceProfile } from "../log/index.ts";
import { formatAddress } from "../net/index.ts";
import { explain, type SourceError, waiting } from "./errors.ts";
import { type Candidate, inspectSource, isSameServer } from "./inspect.ts";

const addressOf = ({ endpoint }: Candidate): string => formatAddress(endpoint.address);

export interface History {
  /** The server last followed. */
  readonly current: SourceProfile | undefined;
  /** The address last chosen, and whether the server there was refused. */
  readonly hint: SourceEndpoint | undefined;
  readonly wasRefused: boolean;
}

type Inspect = (endpoint: SourceEndpoint) => Effect.Effect<Result.Result<Candidate, SourceError>>;

const choose = Effect.fnUntraced(function* (
  endpoints: ReadonlyArray<SourceEndpoint>,
  inspect: Inspect,
  { current, hint, wasRefused }: History,
): Effect.fn.Return<Candidate, SourceError> {
  const isCurrent = (candidate: Candidate): boolean => isSameServer(candidate.profile, current);
  const takesWrites = (candidate: Candidate): boolean => candidate.writable || candidate.isRelay;

  // Alone first, so that a dead standby does not delay a mere reconnect.
  const first = endpoints.length === 1 ? endpoints[0] : hint;
  const tried = first && (yield* inspect(first));
  if (tried !== undefined && endpoints.length === 1) return yield* Effect.fromResult(tried);
  const same = tried !== undefined && Result.isSuccess(tried) && !wasRefused ? tried.success : undefined;
  if (same !== undefined && isCurrent(same) && takesWrites(same)) return same;

  const results = yield* Effect.forEach(
    endpoints,
    (endpoint) => (tried !== undefined && endpoint === first ? Effect.succeed(tried) : inspect(endpoint)),
    { concurrency: "unbounded" },
  );
  const reachable = results.flatMap((result) => (Result.isSuccess(result) ? [result.success] : []));
  // Two addresses may lead to one server.
  const distinct = reachable.filter(
    (candidate, index) => reachable.findIndex(({ profile }) => isSameServer(profile, candidate.profile)) === index,
  );
  const writable = distinct.filter(takesWrites);
  const followed = distinct.find(isCurrent);
  const relays = writable.length > 1 && writable.every((candidate) => candidate.isRelay) ? writable : [];
  // Relays all have the same history, but one may be behind: after a refusal the next is tried.
  const next = relays[(relays.findIndex(({ endpoint }) => endpoint === hint) + 1) % relays.length];
  if (next !== undefined && (wasRefused || followed === undefined)) return next;
  if (followed !== undefined && (takesWrites(followed) || writable.length !== 1)) return followed;
  const [only] = writable;
  if (only !== undefined && writable.length === 1) return only;

  if (only !== undefined) {
    const names = writable.map(addressOf).join(" and ");
    return yield* waiting(
      `waiting for exactly one writable source: ${names} are writable; set read_only on all but one`,
    );
  }
  const states = results.map((result) =>
    Result.isSuccess(result) ? `${addressOf(result.success)} is read-only` : result.failure.message,
  );
  return yield* waiting(`waiting for exactly one writable source: ${states.join("; ")}`);
});

export const chooseSource = Effect.fnUntraced(function* (
  { endpoints, timeoutMs }: SourceSettings,
  history: History,
): Effect.fn.Return<Candidate, SourceError, Scope.Scope> {
  const parent = yield* Effect.scope;
  const scopes = new Map<SourceEndpoint, Scope.Closeable>();
  const inspect: Inspect = (endpoint) => {
    const scope = Scope.forkUnsafe(parent);
    scopes.set(endpoint, scope);
    return inspectSource(endpoint, timeoutMs).pipe(
      Scope.provide(scope),
      Effect.mapError((error) => explain(endpoint, error)),
      Effect.result,
    );
  };
  const chosen = yield* choose(endpoints, inspect, history);
  for (const [endpoint, scope] of scopes) if (endpoint !== chosen.endpoint) yield* Scope.close(scope, Exit.void);
  return chosen;
});
