/** Picks the server to follow among the configured addresses. The relay promotes nobody, and never guesses. */

import { Effect, Exit, Result, Scope } from "effect";
import type { SourceProfile } from "../log/index.ts";
import type { SourceEndpoint } from "../net/index.ts";
import { type ClientError, formatAddress } from "../net/index.ts";
import { whyCutOff } from "./cut-off.ts";
import { explain, type SourceError, waiting } from "./errors.ts";
import { readGaleraNode } from "./galera.ts";
import { type Candidate, inspectSource, isSameServer } from "./inspect.ts";
import type { SourceSettings } from "./options.ts";

const addressOf = ({ endpoint }: Candidate): string => formatAddress(endpoint.address);

/** Two addresses may lead to one server. Two servers may have one id, as copies of a disk do. */
const isSameInstance =
  (a: Candidate) =>
  (b: Candidate): boolean =>
    a.instance === b.instance && isSameServer(a.profile, b.profile);

interface LastChoice {
  /** The server last followed. */
  readonly current: SourceProfile | undefined;
  /** The address last chosen, and whether the server there was refused. */
  readonly hint: SourceEndpoint | undefined;
  readonly wasRefused: boolean;
}

export interface Inspected extends Candidate {
  /** Whether writes no longer reach it. */
  readonly isCutOff: boolean;
  /** Equal for servers that all have one history, so that any of them will do: relays, or one Galera cluster. */
  readonly group: string | undefined;
}

type Inspect = (endpoint: SourceEndpoint) => Effect.Effect<Result.Result<Inspected, SourceError>>;

const inspectWithGroup = Effect.fnUntraced(function* (
  endpoint: SourceEndpoint,
  { timeoutMs }: SourceSettings,
  known: SourceProfile | undefined,
): Effect.fn.Return<Inspected, ClientError, Scope.Scope> {
  const candidate = yield* inspectSource(endpoint, timeoutMs, known);
  const node = yield* readGaleraNode(candidate);
  const isCutOff = (yield* whyCutOff(candidate, node)) !== undefined;
  const writable = candidate.writable && node?.ready !== false;
  return { ...candidate, writable, isCutOff, group: candidate.isRelay ? "relays" : node?.cluster };
});

const choose = Effect.fnUntraced(function* (
  { endpoints, allowReadOnly }: SourceSettings,
  inspect: Inspect,
  { current, hint, wasRefused }: LastChoice,
): Effect.fn.Return<Inspected, SourceError> {
  const isCurrent = (candidate: Candidate): boolean => isSameServer(candidate.profile, current);
  const takesWrites = (candidate: Candidate): boolean => candidate.writable || candidate.isRelay;

  // The last address is tried by itself first, so that a dead standby does not delay a reconnect.
  const first = endpoints.length === 1 ? endpoints[0] : hint;
  const tried = first && (yield* inspect(first));
  if (tried !== undefined && endpoints.length === 1) return yield* Effect.fromResult(tried);
  const same = tried !== undefined && Result.isSuccess(tried) && !wasRefused ? tried.success : undefined;
  if (same !== undefined && isCurrent(same) && takesWrites(same) && !same.isCutOff) return same;

  const results = yield* Effect.forEach(
    endpoints,
    (endpoint) => (tried !== undefined && endpoint === first ? Effect.succeed(tried) : inspect(endpoint)),
    { concurrency: "unbounded" },
  );
  const reachable = results.flatMap((result) => (Result.isSuccess(result) ? [result.success] : []));
  // After a refusal, one that is cut off is worth a try too: it may have stored more than the others.
  const hasLive = !wasRefused && reachable.some((candidate) => takesWrites(candidate) && !candidate.isCutOff);
  const distinct = reachable.filter(
    (candidate, index) =>
      !(hasLive && candidate.isCutOff) &&
      (candidate.group !== undefined || reachable.findIndex(isSameInstance(candidate)) === index),
  );
  const writable = distinct.filter(takesWrites);
  const followed = writable.find(isCurrent) ?? distinct.find(isCurrent);
  const isOneGroup = writable.every(({ group }) => group !== undefined && group === writable[0]?.group);
  const equals = writable.length === 0 && allowReadOnly ? distinct : isOneGroup ? writable : [];
  // Any of them will do, but one may be behind: after a refusal the next is tried.
  const next = equals[(equals.findIndex(({ endpoint }) => endpoint === hint) + 1) % equals.length];
  if (next !== undefined && (wasRefused || followed === undefined || !equals.includes(followed))) return next;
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
  const advice = reachable.length > 0 ? "; to follow a read-only server, set source.allowReadOnly" : "";
  return yield* waiting(`waiting for exactly one writable source: ${states.join("; ")}${advice}`);
});

export const chooseSource = Effect.fnUntraced(function* (
  settings: SourceSettings,
  last: LastChoice,
): Effect.fn.Return<Inspected, SourceError, Scope.Scope> {
  const parent = yield* Effect.scope;
  const scopes = new Map<SourceEndpoint, Scope.Closeable>();
  const inspect: Inspect = (endpoint) => {
    const scope = Scope.forkUnsafe(parent);
    scopes.set(endpoint, scope);
    return inspectWithGroup(endpoint, settings, last.current).pipe(
      Scope.provide(scope),
      Effect.mapError((error) => explain(endpoint, error)),
      Effect.result,
    );
  };
  const chosen = yield* choose(settings, inspect, last);
  for (const [endpoint, scope] of scopes) if (endpoint !== chosen.endpoint) yield* Scope.close(scope, Exit.void);
  return chosen;
});
