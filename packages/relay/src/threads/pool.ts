/** The relay's worker threads. Each user gets one of its own, until there are so many that they must share. */

import { existsSync } from "node:fs";
import { Context, Effect, Layer, type Scope } from "effect";
import { type JobRequest, Thread, type ThreadError } from "./thread.ts";

export interface ThreadOptions {
  /** Beyond this many threads, a new user shares the least used one. */
  readonly maxThreads: number;
  /** For each thread's JavaScript heap. */
  readonly memoryBytes: number;
}

/** The use of a thread, which is started at the first job and kept from one job to the next. */
export interface ThreadLease {
  run<Output, Notice = never>(request: JobRequest<Notice>): Effect.Effect<Output, ThreadError>;
}

interface Slot {
  readonly thread: Thread;
  readonly isShareable: boolean;
  users: number;
}

/** The build puts it beside this code. */
const SCRIPT = new URL("./thread.js", import.meta.url);

const makeLeases = ({ maxThreads, memoryBytes }: ThreadOptions): Effect.Effect<ThreadLease, never, Scope.Scope> => {
  const slots = new Set<Slot>();

  const take = (isShareable: boolean): Slot => {
    const live = [...slots].filter(({ thread }) => !thread.hasEnded);
    const [leastUsed] = live.filter((slot) => slot.isShareable).sort((a, b) => a.users - b.users);
    const shared = isShareable && live.length >= maxThreads ? leastUsed : undefined;
    const slot = shared ?? { thread: new Thread(SCRIPT, memoryBytes), isShareable, users: 0 };
    slots.add(slot);
    slot.users++;
    return slot;
  };

  const leave = (slot: Slot | undefined): Effect.Effect<void> => {
    if (slot === undefined || --slot.users > 0) return Effect.void;
    slots.delete(slot);
    return slot.thread.end("it is no longer needed");
  };

  return Effect.gen(function* () {
    let slot: Slot | undefined;
    yield* Effect.addFinalizer(() => leave(slot));
    return {
      run: <Output, Notice>(request: JobRequest<Notice>): Effect.Effect<Output, ThreadError> =>
        Effect.suspend(() => {
          if (slot !== undefined && !slot.thread.hasEnded) return slot.thread.run<Output, Notice>(request);
          // Any user of a thread that ended may be the cause, so from then on each has one to itself.
          const previous = slot;
          slot = take(previous === undefined);
          return Effect.andThen(leave(previous), slot.thread.run<Output, Notice>(request));
        }),
    };
  });
};

export class Threads extends Context.Service<
  Threads,
  {
    /** Gives undefined where the worker's script is missing, as in a bundle. The work then runs in the caller's thread. */
    readonly lease: Effect.Effect<ThreadLease | undefined, never, Scope.Scope>;
  }
>()("binrelay/Threads") {
  static readonly layer = (options: ThreadOptions): Layer.Layer<Threads> =>
    Layer.sync(Threads, () => ({ lease: existsSync(SCRIPT) ? makeLeases(options) : Effect.undefined }));
}
