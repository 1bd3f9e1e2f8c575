/** The pauses between attempts at something that should run for ever. */

import { Duration, Effect, Schedule } from "effect";

interface BackOffOptions<Attempt> {
  readonly firstMs: number;
  readonly maxMs: number;
  /** Whether an attempt did well enough for the next pause to be the shortest again. */
  startsOver(attempt: Attempt): boolean;
}

/** Doubles the pause after each attempt, up to `maxMs`. It never ends. */
export const backOff = <Attempt>({
  firstMs,
  maxMs,
  startsOver,
}: BackOffOptions<Attempt>): Schedule.Schedule<number, Attempt> =>
  Schedule.fromStep(
    Effect.sync(() => {
      let pauseMs = 0;
      return (_now: number, attempt: Attempt) => {
        pauseMs = pauseMs === 0 || startsOver(attempt) ? firstMs : Math.min(pauseMs * 2, maxMs);
        return Effect.succeed<[number, Duration.Duration]>([pauseMs, Duration.millis(pauseMs)]);
      };
    }),
  );
