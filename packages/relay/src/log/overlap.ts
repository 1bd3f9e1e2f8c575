/** Whether a position lies in the part of a timeline that repeats the one before. */

import { eventLength, type GtidState, subtractGtidSet } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { isBefore, isRepeat } from "./continuity.ts";
import type { Log, LogError, Position } from "./log.ts";

const restHasRepeat = Effect.fnUntraced(function* (log: Log, from: Position): Effect.fn.Return<boolean, LogError> {
  const { file } = from;
  for (let chunk = yield* log.read(from); chunk; ) {
    const { bytes, head, offset } = chunk;
    for (let at = 0; at < bytes.length; at += eventLength(bytes, at)) {
      const gtid = head.flavour.readGtid(bytes, at);
      if (gtid !== undefined && isRepeat({ file, offset: offset + at }, gtid)) return true;
    }
    chunk = yield* log.read({ file, offset: offset + bytes.length });
  }
  return false;
});

/** MySQL: whether a file with these lists before and after it can hold any of `inherited`. */
const logsSome = (inherited: GtidState, before: GtidState, after: GtidState): boolean =>
  !subtractGtidSet(inherited, after).containsAll(subtractGtidSet(inherited, before));

/** Whether the timeline of `position` has a repeat after it. On MySQL this may read the rest of a file or two. */
export const precedesRepeat = Effect.fnUntraced(function* (
  log: Log,
  position: Position,
): Effect.fn.Return<boolean, LogError> {
  const { number, inherited, continuity } = position.file.timeline;
  const { overlap } = continuity.record;
  if (overlap !== undefined) return Object.values(overlap).some((end) => isBefore(position, end));
  if (inherited === undefined || number === 1) return false;
  for (let from = position; ; ) {
    const { listed, flavour } = yield* log.head(from.file);
    if (listed.containsAll(inherited)) return false;
    const next = log.file(from.file.number + 1);
    if (next?.timeline.number !== number) return yield* restHasRepeat(log, from);
    const { listed: after, start } = yield* log.head(next);
    if ((flavour.name !== "mysql" || logsSome(inherited, listed, after)) && (yield* restHasRepeat(log, from)))
      return true;
    from = start;
  }
});
