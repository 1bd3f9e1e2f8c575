/** Calls to a sink plugin. Each has a time limit, and whatever it fails with or throws becomes a stop. */

import { Fenced, type Sink, type SinkContext } from "@binrelay/plugins/api";
import { Cause, Effect, Exit, Fiber, Scope } from "effect";
import type { ConfiguredSinkPlugin } from "../plugins/index.ts";
import { Activity } from "../threads/index.ts";
import { failure, StreamStop } from "./stop.ts";

export interface SinkCalls {
  readonly name: string;
  readonly timeoutMs: number;
  /** Told at once. The attempt itself ends only when the call does, which on a disk that hangs may be never. */
  onFailure(message: string): void;
}

const stopOf = (sink: string, error: unknown): StreamStop => {
  if (error instanceof StreamStop) return error;
  const message = `sink ${sink}: ${error instanceof Error ? error.message : String(error)}`;
  return error instanceof Fenced ? new StreamStop({ reason: "fenced", message }) : failure({ message });
};

export const callSink = <A, R>(
  { name, timeoutMs, onFailure }: SinkCalls,
  call: () => Effect.Effect<A, unknown, R>,
): Effect.Effect<A, StreamStop, R> => {
  const fail = (error: unknown): Effect.Effect<never, StreamStop> => {
    const stop = stopOf(name, error);
    if (stop.reason === "failure") onFailure(stop.message);
    return Effect.fail(stop);
  };
  const watched = Activity.use((during) => during(() => ({ sink: name }), Effect.suspend(call)));
  const expired = Effect.flatMap(Effect.sleep(timeoutMs), () => fail(`no answer within ${timeoutMs} ms`));
  return Effect.catchCause(Effect.raceFirst(watched, expired), (cause) => fail(Cause.squash(cause)));
};

/** A sink that does not close in time, as when it waits for a dead connection, is left behind. */
export const openSink = Effect.fnUntraced(function* (
  plugin: ConfiguredSinkPlugin,
  context: SinkContext,
  calls: SinkCalls,
): Effect.fn.Return<Sink, StreamStop, Scope.Scope> {
  const scope = yield* Effect.acquireRelease(Scope.make(), (own) =>
    Effect.flatMap(Effect.forkDetach(Scope.close(own, Exit.void)), (closing) =>
      Effect.timeoutOption(Effect.interruptible(Fiber.await(closing)), calls.timeoutMs),
    ),
  );
  return yield* callSink(calls, () => Scope.provide(plugin.make(context), scope));
});
