/**
 * A MySQL transaction without a GTID leaves no trace in the GTID set. So where the source has purged whole files that
 * the mirror never got, equal GTIDs do not show that those files were empty. A replica attached directly carries on by
 * GTID and is stopped by position. The mirror records the gap, so that its own replicas fare the same.
 */

import { filesBetween } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { LogError, StoredLog } from "../log/index.ts";

/** Whether files lie between the two. A change of `gtid_mode` starts a file, so the rest of the last one has GTIDs. */
export const skipsFiles = (last: string, next: string): boolean => (filesBetween(last, next) ?? 1) !== 1;

/** Records whether the mirror's next file comes after a gap. An earlier attempt may have recorded the opposite. */
export const recordGap = (mirror: StoredLog, isGap: boolean): Effect.Effect<void, LogError> =>
  Effect.suspend(() => {
    const last = mirror.end()?.file;
    const gaps = last?.timeline.continuity.record.gaps ?? [];
    if (last === undefined || gaps.includes(last.number) === isGap) return Effect.void;
    return mirror.amend({ gaps: isGap ? [...gaps, last.number] : gaps.filter((number) => number !== last.number) });
  });
