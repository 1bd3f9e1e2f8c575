/** Opens a session on the server that an account forwards to, and tells when that is no longer the right server. */

import { Effect, Schedule, type Scope } from "effect";
import { type ClientError, formatAddress, type SessionTerms, type SourceEndpoint } from "../../net/index.ts";
import type { Backend } from "../backend.ts";
import type { Account, Forward, Limits } from "../options.ts";
import { isSourceId } from "../origin.ts";
import { cannotForward, type ForwardError, noPosition } from "./errors.ts";
import { FarSession, type FarSessionCount } from "./far-session.ts";
import { unfitForFeed } from "./feed-guard.ts";

/** A relay that has just started is given two seconds to reach its source. */
const FIRST_CONTACT = { schedule: Schedule.spaced("50 millis"), times: 40 };

export interface TargetOptions {
  readonly account: Account;
  readonly forward: Forward;
  readonly backend: Backend;
  readonly farSessions: FarSessionCount;
  limits(): Limits;
}

export interface Target {
  readonly far: FarSession;
  /** If not, its binlog is not the one that the relay serves. */
  readonly isSource: boolean;
  /** Fails if the server only shares the source's id, as the nodes of a Galera cluster may. Their binlogs differ. */
  readonly confirmSource: Effect.Effect<void, ForwardError>;
  /** Whether a failover has made the source another server, or this server the source. */
  hasChangedRole(): boolean;
}

const sourceEndpoint = (backend: Backend): Effect.Effect<SourceEndpoint, ForwardError> =>
  Effect.suspend(() => {
    const endpoint = backend.sourceEndpoint();
    return endpoint ? Effect.succeed(endpoint) : cannotForward("unreachable", "it is not connected to its source");
  }).pipe(Effect.retry({ ...FIRST_CONTACT, while: () => backend.sourceStatus().state === "connecting" }));

/** It changes with the server that the mirror copies, even between servers that share an id. */
const timeline = (backend: Backend): number => backend.served(undefined)?.log.timelines().at(-1)?.number ?? 1;

/** The cause names addresses and logins, which are for the operator to see and not for the client. */
const explain = (
  account: Account,
  { address }: SourceEndpoint,
  error: ClientError,
): Effect.Effect<never, ForwardError> =>
  Effect.andThen(
    Effect.logWarning(`cannot forward for ${account.name} to ${formatAddress(address)}: ${error.message}`),
    error._tag === "ServerError"
      ? cannotForward("refused", `the server refused the login with error ${error.code}; the relay's log has the cause`)
      : cannotForward("unreachable", "the server cannot be reached; the relay's log has the cause"),
  );

/** It asks the source until it has had an answer. One that cannot be asked is taken at its id. */
const sourceConfirmation = (backend: Backend, far: FarSession, forward: Forward): Effect.Effect<void, ForwardError> => {
  let isConfirmed = far.isRelay;
  return Effect.gen(function* () {
    if (isConfirmed) return;
    const host = yield* backend.origin.host;
    isConfirmed = host === far.host;
    if (host !== undefined && !isConfirmed)
      return yield* noPosition("the server has the source's id, but is another server with a binlog of its own");
    if (!isConfirmed && forward.to === "server" && backend.sourceEndpoint() === undefined)
      return yield* noPosition("it is not connected to its source");
  });
};

export const openTarget = Effect.fnUntraced(function* (
  { account, forward, backend, farSessions, limits }: TargetOptions,
  terms: SessionTerms,
): Effect.fn.Return<Target, ForwardError, Scope.Scope> {
  const endpoint =
    forward.to === "server" ? forward.endpoint : { ...(yield* sourceEndpoint(backend)), ...forward.login };
  const { maxForwardedSessions, idleTimeoutMs } = limits();
  const open = yield* Effect.acquireRelease(
    Effect.sync(() => ++farSessions.open),
    () => Effect.sync(() => farSessions.open--),
  );
  if (open > maxForwardedSessions) {
    return yield* cannotForward(
      "refused",
      `limits.maxForwardedSessions is ${maxForwardedSessions}, and all are in use`,
    );
  }
  const openedIn = timeline(backend);
  const far = yield* Effect.catch(FarSession.open(endpoint, terms), (error) => explain(account, endpoint, error));
  const isSource = isSourceId(backend, far.serverId);
  const unfit =
    account.feed &&
    (yield* Effect.catch(unfitForFeed(backend, account.feed, far), (error) => explain(account, endpoint, error)));
  if (unfit) {
    return yield* cannotForward("refused", `a feed's account may forward only to a replica of it, never to ${unfit}`);
  }
  if (forward.to === "source" && !isSource) {
    return yield* cannotForward("refused", "the source's address now leads to another server; try again");
  }
  far.allowSilence(idleTimeoutMs);
  return {
    far,
    isSource,
    confirmSource: sourceConfirmation(backend, far, forward),
    hasChangedRole: (): boolean =>
      isSourceId(backend, far.serverId) !== isSource || (isSource && timeline(backend) !== openedIn),
  };
});
