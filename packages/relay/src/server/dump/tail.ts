/** Where the readers of one log wait for it to grow. */

import { Effect, type Scope } from "effect";
import type { Log, Mark } from "../../log/index.ts";
import { enqueue } from "./turns.ts";

/**
 * Each waiting reader adds this much to the least time between two rounds of waking them all. A write to a socket costs
 * the same for one commit as for fifty, so many readers are sent fewer, larger batches, and commits keep the processor.
 */
const ROUND_MS_PER_READER = 0.1;
const MAX_ROUND_MS = 100;

export interface Waiter {
  /** Returns when the log's end is no longer `seen`, or the waiter's period has passed since the call. */
  wait(seen: Mark | undefined): Effect.Effect<void>;
}

export class Tail {
  private readonly paced = new Set<() => void>();
  private readonly prompt = new Set<() => void>();
  private nextRoundAt = 0;
  private round: NodeJS.Timeout | undefined;

  constructor(private readonly log: Log) {
    log.watch(() => this.grew());
  }

  /** A `prompt` waiter is never held back for a round, because a commit may be waiting for its acknowledgement. */
  waiter(periodMs: number, prompt: boolean): Effect.Effect<Waiter, never, Scope.Scope> {
    return Effect.gen({ self: this }, function* () {
      const parked = prompt ? this.prompt : this.paced;
      let resume: ((done: Effect.Effect<void>) => void) | undefined;
      const wake = (): void => {
        const waiting = resume;
        resume = undefined;
        parked.delete(wake);
        waiting?.(Effect.void);
      };
      const timer = setTimeout(wake, periodMs);
      yield* Effect.addFinalizer(() =>
        Effect.sync(() => {
          clearTimeout(timer);
          parked.delete(wake);
        }),
      );
      const wait = (seen: Mark | undefined): Effect.Effect<void> =>
        Effect.callback((done) => {
          resume = done;
          timer.refresh();
          parked.add(wake);
          if (this.log.end() !== seen) this.grew();
        });
      return { wait };
    });
  }

  private grew(): void {
    this.wakeAll(this.prompt);
    if (this.round !== undefined || this.paced.size === 0) return;
    const early = this.nextRoundAt - performance.now();
    // Timers are no finer than a millisecond.
    if (early < 1) this.startRound();
    else this.round = setTimeout(() => this.startRound(), early);
  }

  private startRound(): void {
    this.round = undefined;
    this.nextRoundAt = performance.now() + Math.min(this.paced.size * ROUND_MS_PER_READER, MAX_ROUND_MS);
    this.wakeAll(this.paced);
  }

  private wakeAll(parked: Set<() => void>): void {
    for (const wake of parked) enqueue(wake);
    parked.clear();
  }
}
