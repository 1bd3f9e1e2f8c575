/** Runs the relay's long-lived tasks. One that ends is logged and started again; one that is stuck is logged and shown. */

import { Cause, Clock, Context, Effect, Exit, Fiber, type Scope } from "effect";
import type { TaskStatus } from "../status.ts";
import { backOff } from "./back-off.ts";

const BACK_OFF = { firstMs: 250, maxMs: 30_000 };
/** A task that was started again counts as running once it has lasted this long. */
const SETTLE_MS = 5000;
const DEFAULT_STUCK_AFTER_MS = 60_000;
/** Time without progress is counted in polls. By the clock, a process that was suspended would find every task stuck. */
const POLL_MS = 1000;

interface Task {
  readonly name: string;
  restarts: number;
  /** How it last ended, until it has settled again. */
  ended: string | undefined;
  stuck: string | undefined;
}

/** The tasks of one relay. */
export class TaskList {
  readonly tasks = new Set<Task>();

  status(): ReadonlyArray<TaskStatus> {
    return [...this.tasks].map(({ name, restarts, ended, stuck }) => {
      if (stuck !== undefined) return { name, state: "stuck", reason: stuck, restarts };
      return { name, state: ended === undefined ? "running" : "restarting", reason: ended ?? null, restarts };
    });
  }
}

/** Where tasks are listed. Outside a relay there is no list, and they are only logged and restarted. */
export const Supervisor = Context.Reference<TaskList | undefined>("binrelay/Supervisor", {
  defaultValue: () => undefined,
});

interface TaskOptions {
  /**
   * A value that changes as the task gets on, or undefined while it has nothing to do. It is read once a second, so
   * being watched costs the task nothing.
   */
  readonly progress?: () => unknown;
  /** How long `progress` may stay the same; a minute by default. */
  readonly stuckAfterMs?: number;
}

const describeEnd = (exit: Exit.Exit<unknown, unknown>): string => {
  if (Exit.isSuccess(exit)) return "it returned";
  if (Cause.hasInterruptsOnly(exit.cause)) return "it was interrupted";
  const error = Cause.squash(exit.cause);
  return `it failed: ${error instanceof Error ? error.message : String(error)}`;
};

const keepRunning = <R>(task: Task, body: Effect.Effect<unknown, unknown, R>): Effect.Effect<unknown, never, R> => {
  const settle = Effect.suspend(() => {
    if (task.ended === undefined) return Effect.void;
    task.ended = undefined;
    return Effect.logInfo(`${task.name} is running again`);
  });
  /** Gives the time that the task lasted, in milliseconds. */
  const runOnce = Effect.gen(function* () {
    if (task.ended !== undefined) task.restarts++;
    const startedAt = yield* Clock.currentTimeMillis;
    const settling = yield* Effect.forkChild(Effect.delay(settle, SETTLE_MS));
    // In a fiber of its own, because one that has been interrupted cannot go on to handle that.
    const exit = yield* Fiber.await(yield* Effect.forkChild(body));
    yield* Fiber.interrupt(settling);
    const reason = describeEnd(exit);
    if (reason !== task.ended) yield* Effect.logError(`${task.name} has stopped, and will be restarted: ${reason}`);
    task.ended = reason;
    return (yield* Clock.currentTimeMillis) - startedAt;
  });
  return Effect.repeat(runOnce, backOff({ ...BACK_OFF, startsOver: (lastedMs: number) => lastedMs > BACK_OFF.maxMs }));
};

/** A stuck task is left running: it is most likely waiting for the disk, and a second one would wait behind it. */
const watchProgress = Effect.fnUntraced(function* (
  task: Task,
  progress: () => unknown,
  limitMs: number,
): Effect.fn.Return<never> {
  let seen: unknown;
  let stillMs = 0;
  for (;;) {
    yield* Effect.sleep(POLL_MS);
    const now = progress();
    stillMs = now !== undefined && now === seen ? stillMs + POLL_MS : 0;
    seen = now;
    const stuck = stillMs >= limitMs ? `it has made no progress for over ${limitMs / 1000} s` : undefined;
    if (stuck === task.stuck) continue;
    task.stuck = stuck;
    yield* stuck ? Effect.logError(`${task.name} is stuck: ${stuck}`) : Effect.logInfo(`${task.name} is moving again`);
  }
});

/** Runs `body`, which should never end, until the scope closes. `name` is what the operator sees. */
export const supervise = Effect.fnUntraced(function* <R>(
  name: string,
  body: Effect.Effect<unknown, unknown, R>,
  { progress, stuckAfterMs = DEFAULT_STUCK_AFTER_MS }: TaskOptions = {},
): Effect.fn.Return<void, never, R | Scope.Scope> {
  const list = yield* Supervisor;
  const task: Task = { name, restarts: 0, ended: undefined, stuck: undefined };
  yield* Effect.acquireRelease(
    Effect.sync(() => list?.tasks.add(task)),
    () => Effect.sync(() => list?.tasks.delete(task)),
  );
  yield* Effect.forkScoped(keepRunning(task, body));
  if (progress !== undefined) yield* Effect.forkScoped(watchProgress(task, progress, stuckAfterMs));
});

/** Runs `step` each time `trigger` returns. Only a step can be stuck: the trigger may wait for as long as it likes. */
export const superviseEvery = <R>(
  name: string,
  trigger: Effect.Effect<unknown>,
  step: Effect.Effect<unknown, unknown, R>,
): Effect.Effect<void, never, R | Scope.Scope> => {
  let steps = 0;
  let busy = false;
  const counted = Effect.suspend(() => {
    steps++;
    busy = true;
    return step;
  }).pipe(
    Effect.ensuring(
      Effect.sync(() => {
        busy = false;
      }),
    ),
  );
  return supervise(name, Effect.forever(Effect.andThen(trigger, counted)), {
    progress: () => (busy ? steps : undefined),
  });
};
