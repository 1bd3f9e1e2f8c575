/**
 * A MariaDB standby that was reset, or did not log its updates, has no GTID in its binlog until its first write. A dump
 * of it then has every row and an empty position, which the relay would answer with the earlier timelines' rows again.
 */

import type { GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { LogError, Mark } from "../../../log/index.ts";
import { refuse } from "../refusal.ts";
import type { Subject } from "./subject.ts";

export const checkEmptyPosition = Effect.fnUntraced(function* (
  { backend, request }: Subject,
  position: GtidState,
  stored: Mark,
): Effect.fn.Return<void, LogError> {
  if (request.replica === undefined || !position.isEmpty || stored.gtids.isEmpty) return;
  if ((yield* backend.origin.state)?.logged !== "") return;
  return yield* refuse(
    "the source has logged no GTID yet, so an empty position may be that of a dump of it, which has the stored rows; " +
      "commit anything on the source, then seed the replica again, or start it again if it is empty",
  );
});
