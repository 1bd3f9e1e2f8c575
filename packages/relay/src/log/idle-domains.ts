/** Completes a GTID position that was read on a source which took over from another. */

import type { GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { Log, LogError } from "./log.ts";

/**
 * A MariaDB standby's binlog lacks the domains that have been idle since it was seeded, and so does the position in a
 * dump of it. It sends a replica of that dump nothing of them. The mirror still has their transactions, and must not
 * send them either, so they are added to a position that holds something from that standby's binlog.
 */
export const withIdleDomains = Effect.fnUntraced(function* (
  mirror: Log,
  position: GtidState,
): Effect.fn.Return<GtidState, LogError> {
  if (position.flavour !== "mariadb") return position;
  let completed = position;
  for (const { number, inherited, continuity } of [...mirror.timelines()].reverse()) {
    const { overlap } = continuity.record;
    if (inherited === undefined || overlap === undefined) continue;
    const named = new Set(completed.lastOfEach().map((gtid) => gtid.stream));
    const latest = new Map(inherited.lastOfEach().map((gtid) => [gtid.stream, gtid]));
    const absent = [...latest.values()].filter((gtid) => !named.has(gtid.stream));
    if (absent.length === 0) continue;

    // A feed may still have a timeline that the mirror has purged.
    const first = mirror.files().find((file) => file.timeline.number === number);
    const listed = first === undefined ? [] : (yield* mirror.head(first)).listed.lastOfEach();
    const logged = new Set([...Object.keys(overlap), ...listed.map((gtid) => gtid.stream)]);
    const isFromItsBinlog = completed.lastOfEach().some((gtid) => {
      const last = latest.get(gtid.stream)?.sequence ?? 0n;
      // After RESET MASTER it numbers from 1 again.
      return gtid.sequence > last || !inherited.contains(gtid) || (gtid.sequence === last && logged.has(gtid.stream));
    });
    if (!isFromItsBinlog) continue;
    completed = completed.clone();
    for (const gtid of absent) if (!logged.has(gtid.stream)) completed.add(gtid);
  }
  return completed;
});
