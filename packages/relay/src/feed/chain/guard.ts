/** Runs a plugin's code so that nothing it does, short of blocking the thread, can end or hold up the feed's fiber. */

import { Cause, Effect, Exit, Fiber, Option, Predicate } from "effect";

/** How long abandoned work gets to clean up. */
const GRACE_MS = 1000;

/**
 * Fails with whatever went wrong, defects included. The work has a fiber of its own, which is left behind if it cannot
 * be interrupted.
 */
export const guarded = <A>(work: () => Effect.Effect<A, unknown>, timeoutMs: number): Effect.Effect<A, unknown> =>
  Effect.acquireUseRelease(
    Effect.forkDetach(Effect.interruptible(Effect.suspend(work)), { startImmediately: true }),
    (fiber) => {
      const done = fiber.pollUnsafe();
      if (done) return settle(done);
      return Effect.flatMap(awaitFor(fiber, timeoutMs), (exit) =>
        Option.isSome(exit) ? settle(exit.value) : Effect.fail(new Error(`no answer within ${timeoutMs} ms`)),
      );
    },
    (fiber) => {
      if (fiber.pollUnsafe()) return Effect.void;
      fiber.interruptUnsafe();
      return Effect.asVoid(awaitFor(fiber, GRACE_MS));
    },
  );

const awaitFor = <A>(fiber: Fiber.Fiber<A, unknown>, ms: number): Effect.Effect<Option.Option<Exit.Exit<A, unknown>>> =>
  Effect.timeoutOption(Effect.interruptible(Fiber.await(fiber)), ms);

const settle = <A>(exit: Exit.Exit<A, unknown>): Effect.Effect<A, unknown> => {
  if (Exit.isSuccess(exit)) return exit;
  return Effect.fail(Cause.hasInterruptsOnly(exit.cause) ? new Error("it was interrupted") : Cause.squash(exit.cause));
};

export const messageOf = (error: unknown): string =>
  Predicate.hasProperty(error, "message") && error.message ? String(error.message) : String(error);
