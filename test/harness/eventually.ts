/** Waiting for a condition rather than for a time. */

import { setTimeout as sleep } from "node:timers/promises";

/** Thrown by a check to end the wait at once, because the condition can no longer come true. */
export class Hopeless extends Error {}

/** Repeats `check` until it neither throws nor returns false, and gives its result. Fails with its last error. */
export async function eventually<T>(check: () => T | Promise<T>, timeoutMs = 60_000): Promise<T> {
  const deadline = Date.now() + timeoutMs;
  for (let pause = 10; ; pause = Math.min(pause * 1.5, 200)) {
    try {
      const result = await check();
      if (result !== false) return result;
      throw new Error(`Still false after ${timeoutMs} ms: ${check}`);
    } catch (error) {
      if (error instanceof Hopeless || Date.now() > deadline) throw error;
    }
    await sleep(pause);
  }
}
