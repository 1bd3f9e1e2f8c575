/** Completes a GTID position that was read on a source which took over from another. */

import { flavourOf, type GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { Takeover } from "./continuity-record.ts";
import type { Log, LogError, Timeline } from "./log.ts";

const domainsOf = (gtids: GtidState): Set<string> => new Set(gtids.lastOfEach().map(({ stream }) => stream));

/** Before a break, the same GTIDs may stand for other transactions. */
const sinceLastBreak = (mirror: Log): ReadonlyArray<Timeline> => {
  const timelines = mirror.timelines();
  const lastBreak = timelines.findLastIndex(({ continuity }) => continuity.record.breaks !== undefined);
  return timelines.slice(Math.max(0, lastBreak));
};

/** The takeover that began the timeline, if its server had not logged in every domain. */
const takeoverAt = Effect.fnUntraced(function* (
  mirror: Log,
  { number, inherited, continuity }: Timeline,
): Effect.fn.Return<Takeover | undefined, LogError> {
  const { overlap } = continuity.record;
  if (inherited?.flavour !== "mariadb" || overlap === undefined) return undefined;
  // A feed may still have a timeline that the mirror has purged.
  const first = mirror.files().find((file) => file.timeline.number === number);
  const listed = first === undefined ? [] : domainsOf((yield* mirror.head(first)).listed);
  const logged = new Set([...Object.keys(overlap), ...listed]);
  const idle = [...domainsOf(inherited)].filter((domain) => !logged.has(domain));
  return idle.length === 0 ? undefined : { inherited: String(inherited), idle };
});

/** The takeovers that the relay above told of, because the log that it sends does not show them. Oldest first. */
export const learntTakeovers = (mirror: Log): ReadonlyArray<Takeover> =>
  sinceLastBreak(mirror).flatMap(({ continuity }) => continuity.record.takeovers ?? []);

/** The mirror's own and the learnt ones, oldest first. To tell its own, it may have to read the archive. */
export const allTakeovers = Effect.fnUntraced(function* (
  mirror: Log,
  mayMatter: (timeline: Timeline) => boolean = () => true,
): Effect.fn.Return<ReadonlyArray<Takeover>, LogError> {
  const found: Array<Takeover> = [];
  for (const timeline of sinceLastBreak(mirror)) {
    const own = mayMatter(timeline) ? yield* takeoverAt(mirror, timeline) : undefined;
    found.push(...(own === undefined ? [] : [own]), ...(timeline.continuity.record.takeovers ?? []));
  }
  return found;
});

const completeFor = (position: GtidState, takeover: Takeover): GtidState => {
  const inherited = flavourOf("mariadb").parseGtids(takeover.inherited);
  const idle = new Set(takeover.idle);
  const latest = new Map(inherited.lastOfEach().map((gtid) => [gtid.stream, gtid]));
  const isFromItsBinlog = position.lastOfEach().some((gtid) => {
    const last = latest.get(gtid.stream)?.sequence ?? 0n;
    // After RESET MASTER it numbers from 1 again.
    return gtid.sequence > last || !inherited.contains(gtid) || (gtid.sequence === last && !idle.has(gtid.stream));
  });
  if (!isFromItsBinlog) return position;
  const named = domainsOf(position);
  const completed = position.clone();
  for (const gtid of latest.values()) if (idle.has(gtid.stream) && !named.has(gtid.stream)) completed.add(gtid);
  return completed;
};

/**
 * A MariaDB standby's binlog lacks the domains that have been idle since it was seeded, and so does the position in a
 * dump of it. It sends a replica of that dump nothing of them. The mirror still has their transactions, and must not
 * send them either, so they are added to a position that holds something from that standby's binlog.
 */
export const withIdleDomains = (mirror: Log, position: GtidState): Effect.Effect<GtidState, LogError> => {
  if (position.flavour !== "mariadb") return Effect.succeed(position);
  const named = domainsOf(position);
  const hasOtherDomains = ({ inherited }: Timeline): boolean =>
    inherited?.lastOfEach().some(({ stream }) => !named.has(stream)) === true;
  return Effect.map(allTakeovers(mirror, hasOtherDomains), (takeovers) => takeovers.reduceRight(completeFor, position));
};
