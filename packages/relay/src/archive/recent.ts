/** A bounded cache whose loads are shared by all who want the same key. */

import { Effect, Fiber, type Scope } from "effect";

interface Recent<A, E> {
  /** The load outlives a caller that is interrupted. A failure is not kept. */
  get(key: string, load: Effect.Effect<A, E>): Effect.Effect<A, E>;
  /** Begins the load, if there is need, and does not wait for it. */
  prepare(key: string, load: Effect.Effect<A, E>): Effect.Effect<void>;
  forget(key: string): void;
}

/** Drops what was used longest ago while the weights add up to more than `capacity`. The newest always stays. */
export const makeRecent = Effect.fnUntraced(function* <A, E>(
  capacity: number,
  weigh: (value: A) => number,
): Effect.fn.Return<Recent<A, E>, never, Scope.Scope> {
  const scope = yield* Effect.scope;
  const kept = new Map<string, A>();
  const loading = new Map<string, Fiber.Fiber<A, E>>();
  let weight = 0;

  const forget = (key: string): void => {
    const value = kept.get(key);
    if (value !== undefined) weight -= weigh(value);
    kept.delete(key);
  };

  const keep = (key: string, value: A): void => {
    kept.set(key, value);
    weight += weigh(value);
    for (const oldest of kept.keys()) {
      if (weight <= capacity || oldest === key) return;
      forget(oldest);
    }
  };

  const begin = Effect.fnUntraced(function* (
    key: string,
    load: Effect.Effect<A, E>,
  ): Effect.fn.Return<Fiber.Fiber<A, E>> {
    const running = loading.get(key);
    if (running !== undefined) return running;
    const fiber = yield* Effect.forkIn(load, scope);
    loading.set(key, fiber);
    fiber.addObserver((exit) => {
      if (loading.get(key) !== fiber) return;
      loading.delete(key);
      if (exit._tag === "Success" && !kept.has(key)) keep(key, exit.value);
    });
    return fiber;
  }, Effect.uninterruptible);

  return {
    forget,
    get: (key, load) =>
      Effect.suspend(() => {
        const value = kept.get(key);
        if (value === undefined) return Effect.flatMap(begin(key, load), Fiber.join);
        kept.delete(key);
        kept.set(key, value);
        return Effect.succeed(value);
      }),
    prepare: (key, load) => Effect.suspend(() => (kept.has(key) ? Effect.void : Effect.asVoid(begin(key, load)))),
  };
});
