/** The proof by GTID that a candidate's binlog continues the stored history. */

import type { Gtid, GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { type ContinuityRecord, type Log, type Mark, originIdentity } from "../log/index.ts";
import type { ClientError } from "../net/index.ts";
import { type FollowError, unproved } from "./errors.ts";
import type { GaleraNode } from "./galera.ts";
import { findRenumbering, type Renumbering } from "./inheritance.ts";
import { findOverlap, findRelayOverlap } from "./overlap.ts";
import { catchDumpRefusal, firstFileOfDump, type Prober, positionIn, readGtids, type SourceFile } from "./probe.ts";
import { compareTransaction, isRestoredSource } from "./reissue.ts";

/** The candidate's file that follows all that is stored. It may begin with transactions that are. */
export interface Continuation extends SourceFile {
  /** The state of the candidate's binlog. */
  readonly logged: GtidState;
}

/**
 * A server seeded from a backup has an idle domain in its applied position alone. That counts only if it is exactly
 * the stored one: anything later would be a transaction that its binlog cannot give.
 */
const hasStored = Effect.fnUntraced(function* (
  prober: Prober,
  logged: GtidState,
  stored: GtidState,
): Effect.fn.Return<boolean, ClientError> {
  const { flavour, isRelay } = prober.candidate;
  if (logged.containsAll(stored)) return true;
  if (isRelay || flavour.appliedVariable === undefined) return false;
  const applied = (yield* readGtids(prober, flavour.appliedVariable)).position().split(",");
  const latest = stored.position().split(",");
  return latest.every((gtid) => applied.includes(gtid) || logged.containsAll(flavour.parseGtids(gtid)));
});

const quoteGtids = (gtids: GtidState): string => `"${gtids.position().replaceAll("\n", "")}"`;

/** All that a replica at the mirror's end has. */
export const gtidsHeldAt = ({ gtids, file }: Mark): GtidState =>
  file.timeline.unlogged === undefined ? gtids : gtids.extendedBy(file.timeline.unlogged);

export const findContinuation = Effect.fnUntraced(function* (
  prober: Prober,
  end: Mark,
): Effect.fn.Return<Continuation, FollowError> {
  const { endpoint, flavour } = prober.candidate;
  const held = gtidsHeldAt(end);
  const logged = yield* readGtids(prober, flavour.stateVariable);
  if (!(yield* hasStored(prober, logged, held))) {
    return yield* unproved(
      endpoint,
      `it lacks stored transactions: its binlog is at ${quoteGtids(logged)} and the mirror at ${quoteGtids(held)}; ` +
        "a standby that has taken no writes can replicate them from the relay, with log_slave_updates on",
    );
  }
  const found = yield* catchDumpRefusal(firstFileOfDump(prober, { gtids: flavour.parseGtids(held.position()) }));
  if ("reason" in found) {
    return yield* unproved(endpoint, `it has purged what follows ${quoteGtids(held)} (it says: ${found.reason})`);
  }
  const file = yield* firstFileOfDump(prober, positionIn(found));
  return { ...file, logged, gtids: (yield* readGtids(prober, flavour.purgedVariable)).extendedBy(file.gtids) };
});

interface SuccessionOptions extends Prober {
  readonly mirror: Log;
  readonly end: Mark;
  readonly galera: GaleraNode | undefined;
  /** Whether commits may be acknowledged, and so must all reach the replicas. */
  readonly acknowledges: boolean;
  /** Whether the operator has overruled what is in doubt. What is disproved is refused all the same. */
  readonly accepted: boolean;
  /** Records that the last source's binlog has gone back. */
  readonly noteRewound: Effect.Effect<void, FollowError>;
}

export interface Succession {
  readonly first: SourceFile;
  /** The state that the timeline begins with. */
  readonly inherited: GtidState;
  readonly overlap?: ContinuityRecord["overlap"];
  readonly warning?: string | undefined;
}

/** The last stored GTIDs that the candidate may have given by itself, and not by replicating them. */
const suspectsOf = ({ candidate, end, galera }: SuccessionOptions, { format, logged }: Continuation): Array<Gtid> => {
  const uuid = originIdentity(candidate.profile).serverUuid;
  const isOwn = ({ stream, serverId }: Gtid): boolean =>
    format.flavour === "mysql" ? stream.split(":")[0] === uuid : serverId === format.serverId;
  const stored = end.gtids.lastOfEach();
  if (galera !== undefined) return [...new Map(stored.map((gtid) => [gtid.stream, gtid])).values()];
  // After a reset it may not have got as far as the stored ones yet.
  const lower = logged.lastOfEach().filter((gtid) => end.gtids.contains(gtid) && !stored.some(isSameAs(gtid)));
  return [...stored.filter((gtid) => logged.contains(gtid)), ...lower].filter(isOwn);
};

const isSameAs =
  (a: Gtid) =>
  (b: Gtid): boolean =>
    a.stream === b.stream && a.serverId === b.serverId && a.sequence === b.sequence;

const checkReissue = Effect.fnUntraced(function* (
  options: SuccessionOptions,
  next: Continuation,
  renumbering: Renumbering,
): Effect.fn.Return<void, FollowError> {
  const { candidate, mirror, end, galera } = options;
  const { endpoint, flavour, isRelay, profile } = candidate;
  const writer = (yield* mirror.head(end.file)).format.serverId;
  const reissued = "gave stored GTIDs to other transactions";
  if (!isRelay && profile.serverId !== writer && (yield* isRestoredSource(options, mirror, end, next))) {
    yield* options.noteRewound;
    return yield* unproved(endpoint, `it was reset or restored as server id ${writer}, and ${reissued}`);
  }
  // These can have the stored GTIDs without the stored transactions, so the lack of a difference is not enough.
  const needsMatch =
    galera === undefined
      ? !isRelay && profile.serverId === writer && !next.gtids.containsAll(end.gtids)
      : !galera.sharesGtids;
  for (const gtid of suspectsOf(options, next)) {
    const comparison = yield* compareTransaction(options, mirror, next.logged, gtid);
    const mayBeNew = !isRelay && renumbering.kept.some(({ stream }) => stream === gtid.stream);
    if (comparison === "same" || (comparison === "unknown" && !needsMatch && !mayBeNew)) continue;
    const name = flavour.formatGtid(gtid);
    const cause =
      galera?.sharesGtids === false
        ? "without wsrep_gtid_mode each Galera node numbers transactions by itself"
        : "it was reset, restored or cloned with the identity of a former source";
    const what = comparison === "different" ? `it ${reissued}, such as ${name}` : `its ${name} cannot be compared`;
    return yield* unproved(endpoint, `${what}: ${cause}`);
  }
});

/** Where the next timeline begins, and what it repeats. Fails unless replicas will get all that is new. */
export const proveSuccession = Effect.fnUntraced(function* (
  options: SuccessionOptions,
  next: Continuation,
): Effect.fn.Return<Succession, FollowError> {
  const { candidate, acknowledges, accepted } = options;
  const { endpoint, flavour } = candidate;
  const renumbering = yield* findRenumbering(options, options.mirror, options.end, next);
  yield* checkReissue(options, next, renumbering);
  const { end } = renumbering;
  const inherited = end.gtids;
  if (flavour.name === "mysql") return { first: next, inherited };
  const search = { ...options, end, logged: next.logged, stopAtErrant: acknowledges && !accepted };
  if (candidate.isRelay) return { first: next, inherited, overlap: yield* findRelayOverlap(search, next) };

  const { first, ends, errant, doubtful, afterHole } = yield* findOverlap(search, next);
  if (afterHole !== undefined) {
    const stored = quoteGtids(options.end.gtids);
    const what = `its binlog lacks what lies between the mirror's ${stored} and ${flavour.formatGtid(afterHole)}`;
    return yield* unproved(endpoint, `${what}, as when a standby was seeded from a later backup`);
  }
  const warnings: Array<string> = [];
  if (errant !== undefined) {
    const what = `transactions, from ${flavour.formatGtid(errant)}, that the new source wrote by itself before it had caught up`;
    if (search.stopAtErrant) {
      return yield* unproved(
        endpoint,
        `its binlog has ${what}; they would be acknowledged, and no replica would get them`,
      );
    }
    warnings.push(`${first.name} has ${what}; they are stored, but as on a direct connection no replica is sent them`);
  }
  if (doubtful !== undefined) {
    const what = `it wrote transactions, from ${flavour.formatGtid(doubtful)}, that are numbered below the stored ones`;
    if (!accepted) return yield* unproved(endpoint, `${what}, and nothing shows whether it had caught up by then`);
    warnings.push(`${what}; replicas are sent them as new`);
  }
  return { first, inherited, overlap: ends, warning: warnings.join("; ") || undefined };
});
