/** What the timelines before the present source mean for a replica's GTID position. */

import type { GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { followsBreak, type Log, type LogError } from "../../log/index.ts";
import { historyBreaks } from "./positions.ts";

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
    const isFromItsBinlog = completed.lastOfEach().some(({ stream, sequence }) => {
      const last = latest.get(stream)?.sequence ?? 0n;
      return sequence > last || (sequence === last && logged.has(stream));
    });
    if (!isFromItsBinlog) continue;
    completed = completed.clone();
    for (const gtid of absent) if (!logged.has(gtid.stream)) completed.add(gtid);
  }
  return completed;
});

/** A replica that was stopped at a break and is started again may find its GTIDs in the new history too. */
export const checkNotAtBreak = Effect.fnUntraced(function* (
  mirror: Log,
  position: GtidState,
): Effect.fn.Return<void, LogError> {
  if (position.isEmpty) return;
  for (const { number } of mirror.files().filter(followsBreak)) {
    const file = mirror.file(number - 1);
    if (file === undefined) continue;
    const { gtids } = yield* mirror.markAt({ file, offset: yield* mirror.size(file) });
    if (gtids.position() === position.position()) return yield* historyBreaks(file.name);
  }
});
