/** Learns the GTIDs that a MySQL source has and never logged. `SET gtid_purged` adds them, and leaves no event. */

import { subtractGtidSet } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { compare, storedTail } from "./compare.ts";
import type { Failure } from "./errors.ts";
import type { SourceOptions } from "./follow.ts";
import type { Candidate } from "./inspect.ts";
import { peek, readGtids } from "./probe.ts";
import { heldAt } from "./succession.ts";

/** Costs one query unless there is news. */
export const learnUnlogged = Effect.fnUntraced(function* (
  { mirror, settings, maxEventBytes }: SourceOptions,
  candidate: Candidate,
): Effect.fn.Return<void, Failure> {
  const { purgedVariable } = candidate.flavour;
  if (purgedVariable === undefined) return;
  const prober = { candidate, maxEventBytes, timeoutMs: settings.timeoutMs };
  const purged = yield* readGtids(prober, purgedVariable);
  const end = mirror.end();
  if (end === undefined || heldAt(end).containsAll(purged)) return;
  // What its oldest file lists was logged once, and may be on its way to the mirror.
  const oldest = yield* peek(prober, { file: "", writer: 0 });
  const added = subtractGtidSet(purged, heldAt(end).extendedBy(oldest.gtids));
  // After RESET MASTER the set belongs to another history.
  if (added.isEmpty || (yield* compare(prober, mirror, yield* storedTail(mirror, end))) !== "same") return;
  const { timeline } = end.file;
  if (mirror.end()?.file.timeline !== timeline) return;
  yield* mirror.amend({ unlogged: String(timeline.unlogged?.extendedBy(added) ?? added) });
  yield* Effect.logWarning(
    `the source has GTIDs that it never logged, as after restoring a dump: ${String(added).replaceAll("\n", "")}; ` +
      "a replica that connects without them is refused",
  );
});
