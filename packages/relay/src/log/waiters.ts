/** Where the readers of one log wait for it to grow. */

import { Effect, type Scope } from "effect";
import { type LogCatalog, type Position, samePosition } from "./log.ts";
import type { Turns } from "./turns.ts";

/**
 * Each waiting reader adds this much to the least time between two rounds of waking them all. A write to a socket costs
 * the same for one commit as for fifty, so many readers are sent fewer, larger batches, and commits keep the processor.
 */
const ROUND_MS_PER_READER = 0.1;
const MAX_ROUND_MS = 100;

/** Returns when the log no longer ends at `seen`, or the reader has been idle for its period. */
export type Wait = (seen: Position | undefined) => Effect.Effect<void>;

export class Waiters {
  private readonly inRounds = new Set<() => void>();
  private readonly atOnce = new Set<() => void>();
  private nextRoundAt = 0;
  private round: NodeJS.Timeout | undefined;

  constructor(
    private readonly log: LogCatalog,
    private readonly turns: Turns,
  ) {
    log.watch(() => this.grew());
  }

  /** Adds a reader. Its one timer is restarted for each wait, which is cheaper than setting a new one. */
  join(idleMs: number | undefined, wakeInRounds: boolean): Effect.Effect<Wait, never, Scope.Scope> {
    return Effect.gen({ self: this }, function* () {
      const parked = wakeInRounds ? this.inRounds : this.atOnce;
      let resume: ((done: Effect.Effect<void>) => void) | undefined;
      const wake = (): void => {
        const waiting = resume;
        resume = undefined;
        parked.delete(wake);
        waiting?.(Effect.void);
      };
      const timer = idleMs === undefined ? undefined : setTimeout(wake, idleMs);
      yield* Effect.addFinalizer(() =>
        Effect.sync(() => {
          clearTimeout(timer);
          parked.delete(wake);
        }),
      );
      return (seen: Position | undefined): Effect.Effect<void> =>
        Effect.callback((done) => {
          resume = done;
          timer?.refresh();
          parked.add(wake);
          if (!samePosition(this.log.end(), seen)) this.grew();
        });
    });
  }

  private grew(): void {
    this.wakeAll(this.atOnce);
    if (this.round !== undefined || this.inRounds.size === 0) return;
    const early = this.nextRoundAt - performance.now();
    // Timers are no finer than a millisecond.
    if (early < 1) this.startRound();
    else this.round = setTimeout(() => this.startRound(), early);
  }

  private startRound(): void {
    this.round = undefined;
    this.nextRoundAt = performance.now() + Math.min(this.inRounds.size * ROUND_MS_PER_READER, MAX_ROUND_MS);
    this.wakeAll(this.inRounds);
  }

  private wakeAll(parked: Set<() => void>): void {
    if (parked.size === 0) return;
    for (const wake of parked) this.turns.enqueue(wake);
    parked.clear();
  }
}
