/** Tells when the mirror has caught up with the source, for a feed or stream that starts from there. */

import { Effect } from "effect";
import type { FeedEnvironment } from "./environment.ts";

const POLL_MS = 100;

/**
 * A source that is itself a relay never vouches that the mirror is level, so this long without a transaction must do.
 * A stalled link or a large transaction looks the same, so the source must also have sent a heartbeat meanwhile.
 */
const QUIET_MS = 1000;

type Progress = Pick<FeedEnvironment, "mirror" | "source">;

/** Each run of the result waits a moment, then says whether the mirror has all that the source had at `since`. */
export const watchLevel = ({ mirror, source }: Progress, since: number): Effect.Effect<boolean> => {
  let quiet = { end: mirror.end(), since: performance.now() };
  return Effect.map(Effect.sleep(POLL_MS), () => {
    if (quiet.end !== mirror.end() || !source.isStreaming()) quiet = { end: mirror.end(), since: performance.now() };
    const isIdle = performance.now() - quiet.since > QUIET_MS && source.idleAt() > quiet.since;
    return isIdle || source.levelAt() > since;
  });
};

/** Waits until the mirror has all that the source had a moment ago. */
export const awaitLevel = (progress: Progress): Effect.Effect<void> =>
  Effect.suspend(() => Effect.asVoid(Effect.repeat(watchLevel(progress, performance.now()), { until: (is) => is })));
