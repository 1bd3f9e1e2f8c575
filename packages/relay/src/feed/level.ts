/** Tells when the mirror has caught up with the source, for a feed or stream that starts from there. */

import { Effect } from "effect";
import type { FeedEnvironment } from "./environment.ts";

const POLL_MS = 100;

/**
 * An idle source leaves the mirror unchanged for this long. So does a stalled link or a large transaction, at any tier,
 * so the database server must also have said meanwhile that it has nothing more to send.
 */
const QUIET_MS = 1000;

type Progress = Pick<FeedEnvironment, "mirror" | "source">;

/** Each run of the result waits a moment, then says whether the mirror has all that the source had at `since`. */
export const watchLevel = ({ mirror, source }: Progress, since: number): Effect.Effect<boolean> => {
  let quiet = { end: mirror.end(), since: performance.now() };
  return Effect.gen(function* () {
    yield* Effect.sleep(POLL_MS);
    if (source.levelAt() > since) return true;
    if (quiet.end !== mirror.end() || !source.isStreaming()) quiet = { end: mirror.end(), since: performance.now() };
    return performance.now() - quiet.since > QUIET_MS && (yield* source.originLevelAt) > quiet.since;
  });
};

/** Waits until the mirror has all that the source had a moment ago. */
export const awaitLevel = (progress: Progress): Effect.Effect<void> =>
  Effect.suspend(() => Effect.asVoid(Effect.repeat(watchLevel(progress, performance.now()), { until: (is) => is })));
