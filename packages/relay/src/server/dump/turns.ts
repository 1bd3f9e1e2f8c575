/**
 * Shares the event loop between readers and the source. Readers take turns, and after each short spell of them the
 * loop polls its sockets, so that a commit waiting for its acknowledgement never queues behind every reader.
 */

import { Effect } from "effect";

import { commitsAreWaiting } from "../../log/index.ts";

/** Without semi-sync the source loses nothing by waiting, and its events are cheaper to take in fewer reads. */
const SPELL_MS = { semisync: 0.25, otherwise: 5 };

let waiting: Array<() => void> = [];
let next = 0;
let scheduled = false;

const runSpell = (): void => {
  const until = performance.now() + (commitsAreWaiting() ? SPELL_MS.semisync : SPELL_MS.otherwise);
  do (waiting[next++] as () => void)();
  while (next < waiting.length && performance.now() < until);
  if (next * 2 >= waiting.length) [waiting, next] = [waiting.slice(next), 0];
  scheduled = waiting.length > 0;
  if (scheduled) setImmediate(runSpell);
};

export const enqueue = (task: () => void): void => {
  waiting.push(task);
  if (!scheduled) setImmediate(runSpell);
  scheduled = true;
};

const takeTurn: Effect.Effect<void> = Effect.callback((resume) => enqueue(() => resume(Effect.void)));

/** A reader's pause between batches. While it `follows` another, it skips every second one to get into step. */
export const makePace = (): ((follows: boolean) => Effect.Effect<void>) => {
  let isHurrying = false;
  return (follows) => {
    isHurrying = follows && !isHurrying;
    return isHurrying ? Effect.void : takeTurn;
  };
};
