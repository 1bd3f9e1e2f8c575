/** Learns the GTIDs that a MySQL source has and never logged. `SET gtid_purged` adds them, and leaves no event. */

import { subtractGtidSet } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { compare, readLastEvents } from "./compare.ts";
import type { FollowError } from "./errors.ts";
import type { Candidate } from "./inspect.ts";
import type { SourceOptions } from "./options.ts";
import { firstFileOfDump, readGtids } from "./probe.ts";
import { gtidsHeldAt } from "./succession.ts";

/** Costs one query unless there is news. */
export const learnUnlogged = Effect.fnUntraced(function* (
  { mirror, settings, maxEventBytes }: SourceOptions,
  candidate: Candidate,
): Effect.fn.Return<void, FollowError> {
  const { purgedVariable } = candidate.flavour;
  if (purgedVariable === undefined) return;
  const prober = { candidate, maxEventBytes, timeoutMs: settings.timeoutMs };
  const purged = yield* readGtids(prober, purgedVariable);
  const end = mirror.end();
  if (end === undefined || gtidsHeldAt(end).containsAll(purged)) return;
  // What its oldest file lists was logged once, and may be on its way to the mirror.
  const oldest = yield* firstFileOfDump(prober, { file: "", writer: 0 });
  const added = subtractGtidSet(purged, gtidsHeldAt(end).extendedBy(oldest.gtids));
  // After RESET MASTER the set belongs to another history.
  if (added.isEmpty || (yield* compare(prober, mirror, yield* readLastEvents(mirror, end))) !== "same") return;
  const { timeline } = end.file;
  if (mirror.end()?.file.timeline !== timeline) return;
  yield* mirror.amend({ unlogged: String(timeline.unlogged?.extendedBy(added) ?? added) });
  yield* Effect.logWarning(
    `the source has GTIDs that it never logged, as after restoring a dump: ${String(added).replaceAll("\n", "")}; ` +
      "a replica that connects without them is refused",
  );
});
