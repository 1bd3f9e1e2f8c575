/**
 * Finds where a MariaDB candidate's binlog stops repeating the mirror. Sequence numbers cannot tell: they start again
 * after RESET MASTER, and a standby's own writes take numbers that the old source also gave.
 */

import { eventTimestamp, type Gtid, type GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { ContinuityRecord, Log, Mark } from "../log/index.ts";
import { decoding } from "../net/index.ts";
import { type FollowError, unproved } from "./errors.ts";
import { lastWriteTime } from "./inheritance.ts";
import {
  catchDumpRefusal,
  firstFileOfDump,
  nameAt,
  type Prober,
  positionIn,
  probeEvents,
  type SourceFile,
} from "./probe.ts";
import { askTimeline } from "./relay-timeline.ts";

type Ends = NonNullable<ContinuityRecord["overlap"]>;

interface Overlap {
  /** The file that the timeline begins with. */
  readonly first: SourceFile;
  readonly ends: Ends;
  /** The first transaction before the takeover that the mirror lacks. No replica is sent those. */
  readonly errant?: Gtid | undefined;
  /** The first one that is numbered below the stored ones, and may come before the takeover or after it. */
  readonly doubtful?: Gtid | undefined;
  /** The first new one, if its number shows that the binlog lacks others between the stored ones and it. */
  readonly afterHole?: Gtid | undefined;
}

interface OverlapOptions extends Prober {
  readonly mirror: Log;
  readonly end: Mark;
  /** The state of the candidate's binlog. */
  readonly logged: GtidState;
  /** Whether to stop at an errant transaction, because it is reason enough to refuse the candidate. */
  readonly stopAtErrant: boolean;
}

const latestByDomain = (state: GtidState): Map<string, Gtid> =>
  new Map(state.lastOfEach().map((gtid) => [gtid.stream, gtid]));

const isSame = (a: Gtid, b: Gtid | undefined): boolean => a.serverId === b?.serverId && a.sequence === b.sequence;

/**
 * Where its binlog lacks the last stored GTID, a server goes by sequence numbers in choosing the file for a dump. So
 * it may pass over files that it wrote after taking over.
 */
const firstSinceTakeover = Effect.fnUntraced(function* (
  options: OverlapOptions,
  chosen: SourceFile,
  lastWrite: number,
): Effect.fn.Return<SourceFile, FollowError> {
  const { candidate, end, logged } = options;
  const stored = latestByDomain(end.gtids);
  const isUnplaced = (gtid: Gtid): boolean =>
    !end.gtids.contains(gtid) && !logged.contains(stored.get(gtid.stream) ?? gtid);
  for (let file = chosen; ; ) {
    const passed = file.gtids.lastOfEach().find(isUnplaced);
    if (passed === undefined || eventTimestamp(file.formatEvent) < lastWrite) return file;
    const earlier = yield* catchDumpRefusal(firstFileOfDump(options, { file: nameAt(file.name, -1), writer: 0 }));
    if ("reason" in earlier) {
      const gtid = candidate.flavour.formatGtid(passed);
      return yield* unproved(candidate.endpoint, `it has purged ${gtid}, which it may have written after taking over`);
    }
    file = earlier;
  }
});

/** Reads the candidate's binlog from `chosen`, the file that it gives for the stored GTIDs, up to the takeover. */
export const findOverlap = Effect.fnUntraced(function* (
  options: OverlapOptions,
  chosen: SourceFile,
): Effect.fn.Return<Overlap, FollowError> {
  const { candidate, mirror, end, logged, stopAtErrant } = options;
  const lastWrite = yield* lastWriteTime(mirror);
  const first = yield* firstSinceTakeover(options, chosen, lastWrite);
  const [listed, newest] = [latestByDomain(first.gtids), latestByDomain(logged)];
  /** The last stored GTID of each domain whose takeover is still to be found. */
  const pending = new Map(
    [...latestByDomain(end.gtids)].filter(([domain, last]) => {
      const latest = newest.get(domain);
      return latest !== undefined && !isSame(latest, listed.get(domain)) && !first.gtids.contains(last);
    }),
  );
  // As after RESET MASTER at promotion: the binlog was begun when the old source had stopped writing.
  const isBegunAfresh = first.gtids.isEmpty && eventTimestamp(first.formatEvent) >= lastWrite;

  const ends: Record<string, Ends[string]> = {};
  let errant: Gtid | undefined;
  let doubtful: Gtid | undefined;
  let afterHole: Gtid | undefined;
  const previous = new Map(listed);
  // As on a standby that was seeded from a dump taken after the last stored transaction.
  const followsHole = ({ stream, sequence }: Gtid, last: Gtid): boolean =>
    logged.contains(last) && sequence > last.sequence + 1n && sequence > (previous.get(stream)?.sequence ?? 0n) + 1n;
  const comesBeforeTakeover = (gtid: Gtid, last: Gtid, writtenAt: number): boolean => {
    if (end.gtids.contains(gtid)) return true;
    if (logged.contains(last)) return gtid.serverId !== last.serverId;
    // The candidate applied the last stored transaction without logging it, so nothing marks the takeover.
    if (gtid.sequence > last.sequence || isBegunAfresh) return false;
    if (writtenAt >= lastWrite) doubtful ??= gtid;
    return writtenAt < lastWrite;
  };

  if (pending.size > 0) {
    yield* probeEvents(options, positionIn(first), ({ file, offset, event }) => {
      const gtid = candidate.flavour.readGtid(event, 0);
      const last = gtid && pending.get(gtid.stream);
      if (gtid === undefined || last === undefined) return undefined;
      const isBefore = comesBeforeTakeover(gtid, last, eventTimestamp(event));
      if (isBefore) ends[gtid.stream] = { file, offset: offset + event.length };
      if (!isBefore && followsHole(gtid, last)) afterHole ??= gtid;
      previous.set(gtid.stream, gtid);
      if (isBefore && !end.gtids.contains(gtid)) errant ??= gtid;
      if (!isBefore || isSame(gtid, last) || isSame(gtid, newest.get(gtid.stream))) pending.delete(gtid.stream);
      return pending.size === 0 || (stopAtErrant && errant !== undefined) ? true : undefined;
    });
  }
  return { first, ends, errant, doubtful, afterHole };
});

/**
 * A relay may be still storing the overlap itself, so it is asked where that ends. Undefined if it does not know, as
 * for a timeline that the first release stored.
 */
export const findRelayOverlap = Effect.fnUntraced(function* (
  options: OverlapOptions,
  first: SourceFile,
): Effect.fn.Return<Ends | undefined, FollowError> {
  const { client, flavour } = options.candidate;
  const theirs = yield* askTimeline(options, first);
  if (theirs === undefined || (theirs.inherited !== "" && theirs.overlap === undefined)) return undefined;
  const inherited = latestByDomain(yield* decoding(client.connection, () => flavour.parseGtids(theirs.inherited)));

  const ends: Record<string, Ends[string]> = {};
  const pending = new Map<string, Gtid>();
  for (const [domain, last] of latestByDomain(options.end.gtids)) {
    const end = theirs.overlap?.[domain];
    if (end !== undefined) ends[domain] = end;
    if (!isSame(last, inherited.get(domain)) && !first.gtids.contains(last)) pending.set(domain, last);
  }
  if (pending.size === 0) return ends;
  // This mirror left the other's history elsewhere than at the start of a timeline. The dump may end with an error.
  const reading = probeEvents(options, positionIn(first), ({ file, offset, event }) => {
    const gtid = flavour.readGtid(event, 0);
    if (gtid === undefined || !pending.has(gtid.stream)) return undefined;
    ends[gtid.stream] = { file, offset: offset + event.length };
    if (isSame(gtid, pending.get(gtid.stream))) pending.delete(gtid.stream);
    return pending.size === 0 ? true : undefined;
  });
  yield* catchDumpRefusal(reading);
  return ends;
});
