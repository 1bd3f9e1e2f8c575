// A sink that appends each commit to a file as a line. It rejects "poison", and fails while the file `down` exists.
// If that file says "silent", a write waits until it is gone, as on a disk that hangs, and that sink then never closes.
import { existsSync, readFileSync } from "node:fs";
import { appendFile, readFile } from "node:fs/promises";
import { Effect, PluginError, Rejected, Schema, sinkPlugin } from "binrelay/plugin";

export default sinkPlugin({
  name: "picky",
  options: Schema.Struct({ file: Schema.String, down: Schema.String }),
  make: Effect.fnUntraced(function* ({ file, down }) {
    const isUp = Effect.suspend(() =>
      existsSync(down) ? Effect.fail(new PluginError({ message: "it is <down>" })) : Effect.void,
    );
    yield* isUp;
    const stored = yield* Effect.promise(() => readFile(file, "utf8").catch(() => ""));
    const waiting = [];
    let isStuck = false;
    yield* Effect.addFinalizer(() => (isStuck ? Effect.never : Effect.void));
    return {
      position: JSON.parse(stored.trim().split("\n").at(-1) || "{}").position,
      write: (records) => {
        const record = records.find(({ value }) => value?.includes("poison"));
        if (record) return Effect.delay(Effect.fail(new Rejected({ record, message: "it is poisoned" })), 20);
        isStuck = existsSync(down) && readFileSync(down, "utf8") === "silent";
        if (isStuck) return Effect.uninterruptible(Effect.repeat(Effect.sleep(20), { while: () => existsSync(down) }));
        return Effect.map(isUp, () => waiting.push(...records));
      },
      commit: (position) =>
        Effect.andThen(
          isUp,
          Effect.promise(() => appendFile(file, `${JSON.stringify({ position, records: waiting.splice(0) })}\n`)),
        ),
    };
  }),
});
