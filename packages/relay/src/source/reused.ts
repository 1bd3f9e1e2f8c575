/**
 * A server that was reset or restored gives file names and GTIDs again. Until the relay follows a source once more, a
 * position in a dump of that server can also be one in the stored history, and its replica would get wrong transactions.
 */

import { Clock, Effect, Latch, type Scope, Semaphore } from "effect";
import type { Log, LogError, ReplicaPosition, SourceProfile } from "../log/index.ts";
import type { SourceEndpoint } from "../net/index.ts";
import { hasOtherFile, hasOtherTransactions } from "./compare-position.ts";
import type { FollowError } from "./errors.ts";
import { type Candidate, inspectSource, isSameServer } from "./inspect.ts";
import type { SourceOptions } from "./options.ts";
import { readGtids } from "./probe.ts";
import type { SideConnection } from "./side-connection.ts";

/** For proving a source, beyond the two waits for a silent address that may come first. */
const PROOF_MS = 5000;
const COMPARISON_LIMIT_MS = 30_000;
/** The connection to a relay above also carries the polls of its settings, so no question may hold it for long. */
const RELAY_ANSWER_MS = 8000;

type Standing =
  /** `relayAbove` reaches the source, if that is a relay. */
  | { readonly kind: "proved"; readonly relayAbove: SideConnection | undefined }
  /** `refused` has an address for each of the latest attempts, if they refused a server for its history. */
  | { readonly kind: "unproved"; readonly refused: ReadonlyArray<SourceEndpoint> }
  /** By the operator, who thereby asks for the stored history to be served to anyone. */
  | { readonly kind: "stopped" };

export interface ReuseCheck {
  /** The source is about to be examined: at a start, or after a stream has ended. */
  readonly expectVerdict: Effect.Effect<void>;
  proved(relayAbove: SideConnection | undefined): void;
  /** An attempt has ended without a stream. `refused` is set if that was for the server's history. */
  notFollowed(refused: SourceEndpoint | undefined): void;
  stopped(): void;
  /** Records whether a server that has just been refused as reset or restored has GTIDs of another history. */
  noteReissue(candidate: Candidate): Effect.Effect<void>;
  /** `log` is the mirror as it is served. The question goes on to the relays above. Undefined means to ask again. */
  mayBeReused(log: Log, position: ReplicaPosition): Effect.Effect<boolean | undefined, LogError>;
}

/** Such a replica is sent nothing, wherever it came from. */
const isAtEnd = Effect.fnUntraced(function* (log: Log, position: ReplicaPosition): Effect.fn.Return<boolean, LogError> {
  const end = log.end();
  if (end === undefined) return true;
  if ("file" in position) return position.file === end.file.name && position.offset >= end.offset;
  const { flavour } = yield* log.head(end.file);
  return position.gtids.containsAll(flavour.parseGtids(end.gtids.position()));
});

const hex = (text: string): string => `X'${Buffer.from(text).toString("hex")}'`;

/** False from one that is out of reach, or of a release without the function. */
const askRelay = (relay: SideConnection, position: ReplicaPosition): Effect.Effect<boolean | undefined> => {
  const asked =
    "file" in position
      ? `SELECT BINRELAY_OFFSET_REUSED(${hex(position.file)}, ${position.offset})`
      : `SELECT BINRELAY_GTIDS_REUSED(${hex(position.gtids.position())}, ${position.serverId})`;
  return relay
    .use((client) => Effect.catchTag(client.query(asked), "ServerError", () => Effect.succeed([])))
    .pipe(
      Effect.map(([row]) => (row?.[0] === null ? undefined : row?.[0] === "1")),
      Effect.catch((error) => Effect.succeed("reason" in error && error.reason === "timeout" ? undefined : false)),
      Effect.timeoutOrElse({ duration: RELAY_ANSWER_MS, orElse: () => Effect.undefined }),
    );
};

/** For a last source that cannot be asked. Merely starting it makes it use a file name again, but no GTID. */
const mayHaveReused = (last: SourceProfile | undefined, position: ReplicaPosition): boolean =>
  last?.wasRewound === true && ("file" in position || last.hasReissued === true);

export const makeReuseCheck = ({ settings, maxEventBytes, directory, mirror }: SourceOptions): ReuseCheck => {
  const { timeoutMs, endpoints } = settings;
  const verdictWaitMs = 2 * timeoutMs + PROOF_MS;
  const hasVerdict = Latch.makeUnsafe(false);
  /** However many replicas ask, a refused server gets two more connections at most. */
  const turn = Semaphore.makeUnsafe(1);
  let standing: Standing = { kind: "unproved", refused: [] };
  /** The server listens a moment before the source side starts. */
  let waitUntil = Infinity;

  const decide = (verdict: Standing): void => {
    standing = verdict;
    hasVerdict.openUnsafe();
  };

  const compareWith = Effect.fnUntraced(function* (
    refused: ReadonlyArray<SourceEndpoint>,
    log: Log,
    position: ReplicaPosition,
  ): Effect.fn.Return<boolean, FollowError, Scope.Scope> {
    const last = directory.profile();
    let wasLastAsked = false;
    for (const endpoint of new Set(refused)) {
      const prober = { candidate: yield* inspectSource(endpoint, timeoutMs), timeoutMs, maxEventBytes };
      const isOther = yield* "file" in position
        ? hasOtherFile(prober, log, position)
        : hasOtherTransactions(prober, log, position, last);
      if (isOther) return true;
      // A relay keeps the old history beside the new, so what it shares with the mirror proves nothing.
      wasLastAsked ||= !prober.candidate.isRelay && isSameServer(prober.candidate.profile, last);
    }
    return !wasLastAsked && mayHaveReused(last, position);
  }, Effect.scoped);

  const mayBeReused = Effect.fnUntraced(function* (
    log: Log,
    position: ReplicaPosition,
  ): Effect.fn.Return<boolean | undefined, LogError> {
    const hasAll = yield* isAtEnd(log, position);
    const waitMs = Math.min(waitUntil - (yield* Clock.currentTimeMillis), verdictWaitMs);
    if (!hasAll && waitMs > 0) yield* Effect.timeoutOption(hasVerdict.await, waitMs);
    if (standing.kind === "proved" && standing.relayAbove) return yield* askRelay(standing.relayAbove, position);
    if (standing.kind !== "unproved" || hasAll) return false;
    const { refused } = standing;
    // Any dump that was taken just after a reset has this position.
    if ("gtids" in position && position.gtids.isEmpty)
      return refused.length > 0 || directory.profile()?.wasRewound === true;
    if (refused.length === 0) return mayHaveReused(directory.profile(), position);
    // If the server has gone, the next attempts to follow it find that out.
    return yield* compareWith(refused, log, position).pipe(
      Effect.timeout(COMPARISON_LIMIT_MS),
      Effect.orElseSucceed(() => undefined),
      turn.withPermit,
    );
  });

  const noteReissue = Effect.fnUntraced(function* (candidate: Candidate): Effect.fn.Return<void, FollowError> {
    const [last, end] = [directory.profile(), mirror.end()];
    if (end === undefined || !last?.wasRewound || last.hasReissued) return;
    const prober = { candidate, timeoutMs, maxEventBytes };
    const gtids = yield* readGtids(prober, candidate.flavour.stateVariable);
    if (candidate.isRelay || (yield* hasOtherTransactions(prober, mirror, { gtids, serverId: 0 }, last)))
      yield* directory.saveProfile({ ...last, hasReissued: true });
  });

  return {
    expectVerdict: Effect.map(Clock.currentTimeMillis, (now) => {
      standing = { kind: "unproved", refused: [] };
      waitUntil = now + verdictWaitMs;
      hasVerdict.closeUnsafe();
    }),
    proved: (relayAbove) => decide({ kind: "proved", relayAbove }),
    notFollowed: (endpoint) => {
      const earlier = standing.kind === "unproved" ? standing.refused : [];
      // Attempts go round the addresses, so one that has had no turn in a whole round is gone or no longer a candidate.
      decide({ kind: "unproved", refused: endpoint ? [...earlier, endpoint].slice(-endpoints.length) : [] });
    },
    stopped: () => decide({ kind: "stopped" }),
    // It is tried again at the next refusal.
    noteReissue: (candidate) => Effect.ignore(noteReissue(candidate)),
    mayBeReused,
  };
};
