/** What all the logs of one relay share on one thread: its event loop, its spare buffers and the thread pool. */

import { Context, Effect, Layer, Option, Semaphore } from "effect";
import { BufferPool } from "./buffers.ts";
import { Turns } from "./turns.ts";

/** Leaves a thread of the pool of four for syncs, and keeps waiting readers from holding a buffer each. */
const BACKGROUND_READS = 3;

export class ThreadIo extends Context.Service<
  ThreadIo,
  {
    readonly buffers: BufferPool;
    readonly turns: Turns;
    readonly backgroundReads: Semaphore.Semaphore;
  }
>()("binrelay/ThreadIo") {
  static readonly make: Effect.Effect<Io> = Effect.sync(() => ({
    buffers: new BufferPool(),
    turns: new Turns(),
    backgroundReads: Semaphore.makeUnsafe(BACKGROUND_READS),
  }));

  static readonly layer: Layer.Layer<ThreadIo> = Layer.effect(ThreadIo, ThreadIo.make);
}

export type Io = ThreadIo["Service"];

/** A log that is opened where none is provided, as by a command that reads it alone, gets its own. */
export const currentIo: Effect.Effect<Io> = Effect.flatMap(
  Effect.serviceOption(ThreadIo),
  Option.match({ onNone: () => ThreadIo.make, onSome: Effect.succeed }),
);
