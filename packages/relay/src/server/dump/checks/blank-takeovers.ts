/** Finds where a MariaDB source took over with no GTID in its binlog. */

import type { GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { Log, LogError } from "../../../log/index.ts";

export interface BlankTakeover {
  readonly timeline: number;
  /** The number of its first file, in the mirror and in every feed. If that is purged, of the mirror's oldest. */
  readonly file: number;
  readonly before: GtidState;
}

/**
 * Oldest first, since the last break. A feed may keep what the mirror has purged, so a takeover counts as blank once the
 * file that could show otherwise is gone.
 */
export const findBlankTakeovers = Effect.fnUntraced(function* (
  mirror: Log,
): Effect.fn.Return<ReadonlyArray<BlankTakeover>, LogError> {
  let found: Array<BlankTakeover> = [];
  for (const { number, inherited, continuity } of mirror.timelines()) {
    const { overlap, breaks = [] } = continuity.record;
    const first = mirror.files().find((file) => file.timeline.number >= number);
    if (first && inherited?.isEmpty === false && overlap !== undefined && Object.keys(overlap).length === 0) {
      const mayBePurged = mirror.file(first.number - 1) === undefined;
      if (mayBePurged || (yield* mirror.head(first)).listed.isEmpty) {
        found.push({ timeline: number, file: first.number, before: inherited });
      }
    }
    if (breaks.length > 0) found = [];
  }
  return found;
});
