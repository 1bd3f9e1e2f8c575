/** Tells the relay's thread whose code a worker is running. It is in shared memory, as a worker in a loop sends nothing. */

import { Context, Effect } from "effect";

const LENGTH_BYTES = 4;
const CAPACITY = 4096;

export class ActivityBoard {
  private readonly bytes: Buffer;

  constructor(readonly memory: SharedArrayBuffer = new SharedArrayBuffer(CAPACITY)) {
    this.bytes = Buffer.from(memory);
  }

  write(note: object | undefined): void {
    const length = note === undefined ? 0 : this.bytes.write(JSON.stringify(note), LENGTH_BYTES);
    this.bytes.writeUInt32LE(length);
  }

  /** Undefined too for a note that is being written, or was too long. */
  read(): unknown {
    try {
      return JSON.parse(this.bytes.toString("utf8", LENGTH_BYTES, LENGTH_BYTES + this.bytes.readUInt32LE()));
    } catch {
      return undefined;
    }
  }

  readonly during: Activity = (note, work) =>
    Effect.suspend(() => {
      this.write(note());
      return Effect.ensuring(
        work,
        Effect.sync(() => this.write(undefined)),
      );
    });
}

/** Runs a plugin's `work`. If the thread must be ended meanwhile, its `ThreadError` has the note, which is JSON. */
export type Activity = <A, E, R>(note: () => object, work: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R>;

/** Outside a worker nobody is watching. */
export const Activity: Context.Reference<Activity> = Context.Reference<Activity>("binrelay/Activity", {
  defaultValue: (): Activity => (_, work) => work,
});
