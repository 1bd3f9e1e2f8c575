/**
 * Shares the event loop between readers and the source. Readers queue for a turn. The queue runs for one time slice,
 * and then lets the loop poll its sockets, so a commit that waits for its acknowledgement never waits for every reader.
 */

import { Effect } from "effect";

/** Without semi-sync the source loses nothing by waiting, and its events are cheaper to take in fewer reads. */
const SLICE_MS = { semisync: 0.25, otherwise: 5 };

/** The short slice is used for this long after the source last waited for an acknowledgement. */
const SEMISYNC_MEMORY_MS = 60_000;

export class Turns {
  private queue: Array<() => void> = [];
  private next = 0;
  private isScheduled = false;
  private urgentCommitAt = -Infinity;

  /** Returns after the readers that are already queued have had their turns. */
  readonly take: Effect.Effect<void> = Effect.callback((resume) => this.enqueue(() => resume(Effect.void)));

  enqueue(task: () => void): void {
    this.queue.push(task);
    if (!this.isScheduled) setImmediate(this.runSlice);
    this.isScheduled = true;
  }

  /** The writer calls this for each commit that a source is waiting for. */
  noteUrgentCommit(): void {
    this.urgentCommitAt = performance.now();
  }

  private readonly runSlice = (): void => {
    const now = performance.now();
    const until = now + (now - this.urgentCommitAt < SEMISYNC_MEMORY_MS ? SLICE_MS.semisync : SLICE_MS.otherwise);
    do (this.queue[this.next++] as () => void)();
    while (this.next < this.queue.length && performance.now() < until);
    if (this.next * 2 >= this.queue.length) [this.queue, this.next] = [this.queue.slice(this.next), 0];
    this.isScheduled = this.queue.length > 0;
    if (this.isScheduled) setImmediate(this.runSlice);
  };
}
