/**
 * A server that was reset or restored gives file names and GTIDs again. Until the relay follows a source once more, a
 * position in a dump of that server can also be one in the stored history, and its replica would get wrong transactions.
 */

import { hostname } from "node:os";
import { crc32 } from "node:zlib";
import { Clock, Effect, Latch, type Scope, Semaphore } from "effect";
import type { Log, LogError, RefusedServer, ReplicaPosition, SourceProfile } from "../log/index.ts";
import { formatAddress, type SourceEndpoint } from "../net/index.ts";
import { hasOtherFile, hasOtherTransactions } from "./compare-position.ts";
import type { FollowError } from "./errors.ts";
import { type Candidate, inspectSource, isSameServer } from "./inspect.ts";
import type { SourceOptions } from "./options.ts";
import { describes, lastMayHave, noteRefused, othersThatMayHave } from "./refused-servers.ts";
import { hex, queryRelay } from "./relay-query.ts";
import type { SideConnection } from "./side-connection.ts";

/** For proving a source, beyond the two waits for a silent address that may come first. */
const PROOF_MS = 5000;
const COMPARISON_LIMIT_MS = 30_000;
/** The connection to a relay above also carries the polls of its settings, so no question may hold it for long. */
const RELAY_ANSWER_MS = 8000;

interface RelayAbove {
  readonly side: SideConnection;
  readonly candidate: Candidate;
}

type Standing =
  /** `relayAbove` is the source, if that is a relay. */
  | { readonly kind: "proved"; readonly relayAbove: RelayAbove | undefined }
  /** `refused` has an address for each of the latest attempts, if they refused a server for its history. */
  | { readonly kind: "unproved"; readonly refused: ReadonlyArray<SourceEndpoint> }
  /** By the operator, who thereby asks for the stored history to be served to anyone. */
  | { readonly kind: "stopped" };

export interface ReuseCheck {
  /** The source is about to be examined: at a start, or after a stream has ended. */
  readonly expectVerdict: Effect.Effect<void>;
  proved(relayAbove: RelayAbove | undefined): void;
  /** An attempt has ended without a stream. `refused` is set if that was for the server's history. */
  notFollowed(refused: SourceEndpoint | undefined): void;
  stopped(): void;
  /** Remembers a server that has just been refused for its history. */
  noteRefused(candidate: Candidate): Effect.Effect<void>;
  /**
   * `log` is the mirror as it is served. The question goes on to the relays above, unless they are among those that it
   * came through, whose keys are in `via`. Undefined means to ask again.
   */
  mayBeReused(
    log: Log,
    position: ReplicaPosition,
    via: ReadonlyArray<number>,
  ): Effect.Effect<boolean | undefined, LogError>;
}

/** Such a replica is sent nothing, wherever it came from. */
const isAtEnd = Effect.fnUntraced(function* (log: Log, position: ReplicaPosition): Effect.fn.Return<boolean, LogError> {
  const end = log.end();
  if (end === undefined) return true;
  if ("file" in position) return position.file === end.file.name && position.offset >= end.offset;
  const { flavour } = yield* log.head(end.file);
  return position.gtids.containsAll(flavour.parseGtids(end.gtids.position()));
});

/** A server id alone would not do: relays of different tiers may have been given the same. */
const relayKey = (serverId: number, host: string | undefined, port: string | number | undefined): number =>
  crc32(`${serverId} ${host} ${port}`);

const keyOf = ({ profile, settings }: Candidate): number =>
  relayKey(profile.serverId, settings.hostname, settings.port);

/** False from one that is out of reach, or of a release without the function. */
const askRelay = (
  relay: SideConnection,
  position: ReplicaPosition,
  via: ReadonlyArray<number>,
): Effect.Effect<boolean | undefined> => {
  const asked =
    "file" in position
      ? `SELECT BINRELAY_OFFSET_REUSED(${hex(position.file)}, ${position.offset}, ${hex(via.join())})`
      : `SELECT BINRELAY_GTIDS_REUSED(${hex(position.gtids.position())}, ${position.serverId}, ${hex(via.join())})`;
  return relay
    .use((client) => queryRelay(client, asked))
    .pipe(
      // The connection may have been closed while it was idle, with the relay still there.
      Effect.retry({ times: 1, while: (error) => error._tag === "ConnectionError" && error.reason !== "timeout" }),
      Effect.map(([row]) => (row?.[0] === null ? undefined : row?.[0] === "1")),
      Effect.catch((error) => Effect.succeed("reason" in error && error.reason === "timeout" ? undefined : false)),
      Effect.timeoutOrElse({ duration: RELAY_ANSWER_MS, orElse: () => Effect.undefined }),
    );
};

export const makeReuseCheck = (options: SourceOptions): ReuseCheck => {
  const { settings, maxEventBytes, directory, serverId } = options;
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

  const hasOther = (candidate: Candidate, log: Log, position: ReplicaPosition): Effect.Effect<boolean, FollowError> => {
    const prober = { candidate, timeoutMs, maxEventBytes };
    return "file" in position
      ? hasOtherFile(prober, log, position)
      : hasOtherTransactions(prober, log, position, directory.profile());
  };

  /** For a server that was refused earlier, and may since have been made read-only. True if it cannot be asked. */
  const compareWithFormer = (server: RefusedServer, log: Log, position: ReplicaPosition): Effect.Effect<boolean> =>
    Effect.gen(function* () {
      const endpoint = endpoints.find(({ address }) => formatAddress(address) === server.address);
      const candidate = endpoint && (yield* inspectSource(endpoint, timeoutMs));
      return !candidate || !describes(server, candidate.profile) || (yield* hasOther(candidate, log, position));
    }).pipe(
      Effect.scoped,
      Effect.orElseSucceed(() => true),
    );

  const compareWithRefused = Effect.fnUntraced(function* (
    log: Log,
    position: ReplicaPosition,
  ): Effect.fn.Return<boolean | undefined, FollowError, Scope.Scope> {
    // Things may have changed during the wait for a turn.
    if (standing.kind !== "unproved") return undefined;
    const last = directory.profile();
    const asked: Array<SourceProfile> = [];
    for (const endpoint of new Set(standing.refused)) {
      const candidate = yield* inspectSource(endpoint, timeoutMs);
      if (yield* hasOther(candidate, log, position)) return true;
      // A relay keeps the old history beside the new, so what it shares with the mirror proves nothing.
      if (!candidate.isRelay) asked.push(candidate.profile);
    }
    if (lastMayHave(last, position) && !asked.some((profile) => isSameServer(profile, last))) return true;
    for (const other of othersThatMayHave(last, position, log.end())) {
      if (asked.some((profile) => describes(other, profile))) continue;
      if (yield* compareWithFormer(other, log, position)) return true;
    }
    return false;
  }, Effect.scoped);

  const mayBeReused = Effect.fnUntraced(function* (
    log: Log,
    position: ReplicaPosition,
    via: ReadonlyArray<number>,
  ): Effect.fn.Return<boolean | undefined, LogError> {
    const hasAll = yield* isAtEnd(log, position);
    const waitMs = Math.min(waitUntil - (yield* Clock.currentTimeMillis), verdictWaitMs);
    if (!hasAll && waitMs > 0) yield* Effect.timeoutOption(hasVerdict.await, waitMs);
    const above = standing.kind === "proved" ? standing.relayAbove : undefined;
    // Relays that fall back on one another can form a ring.
    if (above && !via.includes(keyOf(above.candidate))) {
      const own = relayKey(serverId, hostname(), options.reportAs?.().port);
      return yield* askRelay(above.side, position, [...via, own]);
    }
    if (standing.kind !== "unproved" || hasAll) return false;
    const [{ refused }, last] = [standing, directory.profile()];
    // Any dump that was taken just after a reset has this position.
    if ("gtids" in position && position.gtids.isEmpty)
      return refused.length > 0 || last?.wasRewound === true || last?.refusedOthers !== undefined;
    if (refused.length === 0 && othersThatMayHave(last, position, log.end()).length === 0)
      return lastMayHave(last, position);
    // If the server has gone, the next attempts to follow it find that out.
    return yield* compareWithRefused(log, position).pipe(
      Effect.timeout(COMPARISON_LIMIT_MS),
      Effect.orElseSucceed(() => undefined),
      turn.withPermit,
    );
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
    noteRefused: (candidate) => noteRefused({ candidate, timeoutMs, maxEventBytes }, options),
    mayBeReused,
  };
};
