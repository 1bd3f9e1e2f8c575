/** What a break in the history means for a replica's GTID position. */

import type { GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { followsBreak, type Log, type LogError, withIdleDomainsAt } from "../../log/index.ts";
import { historyBreaks } from "./positions.ts";

/** A replica that was stopped at a break and is started again may find its GTIDs in the new history too. */
export const checkNotAtBreak = Effect.fnUntraced(function* (
  mirror: Log,
  position: GtidState,
): Effect.fn.Return<void, LogError> {
  if (position.isEmpty) return;
  for (const { number } of mirror.files().filter(followsBreak)) {
    const file = mirror.file(number - 1);
    if (file === undefined) continue;
    const end = yield* mirror.markAt({ file, offset: yield* mirror.size(file) });
    const whole = withIdleDomainsAt(mirror, end, position);
    if (end.gtids.position() === whole.position()) return yield* historyBreaks(file.name);
  }
});
