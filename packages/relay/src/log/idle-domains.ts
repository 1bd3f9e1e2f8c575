/** Completes a GTID position that was read on a source which took over from another. */

import { flavourOf, type Gtid, type GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { droppedStates } from "./continuity.ts";
import type { Takeover } from "./continuity-record.ts";
import { type Log, LogError, type Mark, type Timeline } from "./log.ts";

/** The timelines from one break to the next. In another history, the same GTIDs may stand for other transactions. */
type History = ReadonlyArray<Timeline>;

const MARIADB = flavourOf("mariadb");

/** Newest first. A break in the mirror always opens a timeline. */
const historiesOf = (mirror: Log): ReadonlyArray<History> => {
  const histories: Array<Array<Timeline>> = [];
  for (const timeline of mirror.timelines()) {
    const [current] = histories;
    if (current === undefined || timeline.continuity.record.breaks !== undefined) histories.unshift([timeline]);
    else current.push(timeline);
  }
  return histories;
};

const takeoversIn = (history: History = []): ReadonlyArray<Takeover> =>
  history.flatMap(({ inherited, continuity }) => {
    const { idle, takeovers = [] } = continuity.record;
    return idle === undefined ? takeovers : [{ inherited: String(inherited), idle }, ...takeovers];
  });

/** Those since the last break that the relay above told of, as the log that it sends does not show them. Oldest first. */
export const learntTakeovers = (mirror: Log): ReadonlyArray<Takeover> =>
  (historiesOf(mirror)[0] ?? []).flatMap(({ continuity }) => continuity.record.takeovers ?? []);

/** The mirror's own and the learnt ones since the last break, oldest first. */
export const allTakeovers = (mirror: Log): ReadonlyArray<Takeover> => takeoversIn(historiesOf(mirror)[0]);

const completeFor = (position: GtidState, takeover: Takeover, isDeleted: (gtid: Gtid) => boolean): GtidState => {
  const inherited = MARIADB.parseGtids(takeover.inherited);
  const idle = new Set(takeover.idle);
  const latest = new Map(inherited.lastOfEach().map((gtid) => [gtid.stream, gtid]));
  const isFromItsBinlog = position.lastOfEach().some((gtid) => {
    const last = latest.get(gtid.stream)?.sequence ?? 0n;
    // After RESET MASTER it numbers from 1 again.
    return gtid.sequence > last || !inherited.contains(gtid) || (gtid.sequence === last && !idle.has(gtid.stream));
  });
  if (!isFromItsBinlog) return position;
  const named = new Set(position.lastOfEach().map(({ stream }) => stream));
  const completed = position.clone();
  for (const gtid of latest.values()) {
    if (idle.has(gtid.stream) && !named.has(gtid.stream) && !isDeleted(gtid)) completed.add(gtid);
  }
  return completed;
};

/** `state` is the log's at the position, if that is known. A domain that was deleted by then may number from 1 again. */
const completeIn = (history: History, position: GtidState, state?: GtidState): GtidState => {
  if (position.flavour !== "mariadb") return position;
  // The state alone cannot tell: a log that is behind also lacks the domain.
  const isDeleted = (gtid: Gtid): boolean =>
    state?.contains(gtid) === false && droppedStates(history).some((lost) => MARIADB.parseGtids(lost).contains(gtid));
  return takeoversIn(history).reduceRight((whole, takeover) => completeFor(whole, takeover, isDeleted), position);
};

/** What the position stands for if it was read at that point of the mirror. */
export const withIdleDomainsAt = (mirror: Log, { file, gtids }: Mark, position: GtidState): GtidState => {
  const history = historiesOf(mirror).find((each) => each.some(({ number }) => number === file.timeline.number));
  return completeIn(history ?? [], position, gtids);
};

const LACKS_DOMAIN =
  "the position lacks a GTID domain that the log has after a break in its history: " +
  "it is from before the break, or what it needs has been purged; use a later backup";

/**
 * A MariaDB standby's binlog lacks the domains that have been idle since it was seeded, and so does the position in a
 * dump of it. It sends a replica of that dump nothing of them. The mirror still has their transactions, and must not
 * send them either, so they are added to a position that holds something from that standby's binlog.
 *
 * The position is taken to be of the newest history in which `served`, the mirror or a feed, has a place for it.
 */
export const withIdleDomains = Effect.fnUntraced(function* (
  mirror: Log,
  position: GtidState,
  served: Log = mirror,
): Effect.fn.Return<GtidState, LogError> {
  const readings = historiesOf(mirror).map((history) => ({ history, whole: completeIn(history, position) }));
  if (readings.every(({ whole }) => whole.position() === position.position())) return position;
  let nextBreak = Number.POSITIVE_INFINITY;
  for (const { history, whole } of readings) {
    const firstFile = history[0]?.continuity.record.breaks?.[0] ?? 0;
    const found = yield* served.seek((gtids) => MARIADB.hasPassed(whole, gtids));
    if (found !== undefined && found.file.number >= nextBreak) {
      return yield* new LogError({ reason: "position", message: LACKS_DOMAIN });
    }
    if (found !== undefined && found.file.number >= firstFile) return completeIn(history, position, found.gtids);
    nextBreak = firstFile;
  }
  return readings[0]?.whole ?? position;
});
