// A sink that appends each commit to a file as a line. It rejects "poison", and fails while the file `down` exists.
import { existsSync } from "node:fs";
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
    return {
      position: JSON.parse(stored.trim().split("\n").at(-1) || "{}").position,
      write: (records) => {
        const record = records.find(({ value }) => value?.includes("poison"));
        if (record) return Effect.fail(new Rejected({ record, message: "it is poisoned" }));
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
