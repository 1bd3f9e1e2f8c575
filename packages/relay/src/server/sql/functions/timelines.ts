/** What a relay below asks before it opens a timeline. */

import { Effect } from "effect";
import { fileIdOf } from "../../../log/index.ts";
import { type Context, type Failure, servedLog } from "../context.ts";
import type { Value } from "../values.ts";
import type { SqlFunctions } from "./function.ts";

/** As JSON, what the timeline of the file with that name and id inherited, and where its repeats end. */
const describeTimeline = Effect.fnUntraced(function* (
  context: Context,
  [name, fileId]: ReadonlyArray<Value>,
): Effect.fn.Return<Value, Failure> {
  const { log } = yield* servedLog(context);
  for (const file of log
    .files()
    .filter((each) => each.name === name)
    .reverse()) {
    if (fileIdOf((yield* log.head(file)).formatEvent) !== Number(fileId)) continue;
    const { inherited, continuity } = file.timeline;
    return JSON.stringify({ inherited: inherited?.position() ?? "", overlap: continuity.record.overlap });
  }
  return null;
});

export const TIMELINE_FUNCTIONS: SqlFunctions = {
  binrelay_timeline: { takes: [2, 2], flavour: "mariadb", readsLog: true, call: describeTimeline },
};
