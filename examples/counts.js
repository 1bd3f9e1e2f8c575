// A sink that keeps the number of records of each topic in a JSON file, together with the stream's position.
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { Effect, Schema, sinkPlugin } from "binrelay/plugin";

export default sinkPlugin({
  name: "counts",
  options: Schema.Struct({ file: Schema.String }),
  make: ({ file }) =>
    Effect.sync(() => {
      const { position, counts } = existsSync(file) ? JSON.parse(readFileSync(file, "utf8")) : { counts: {} };
      const write = (records) => {
        for (const { topic } of records) counts[topic] = (counts[topic] ?? 0) + 1;
      };
      const commit = (position) => {
        writeFileSync(`${file}.new`, JSON.stringify({ position, counts }), { flush: true });
        renameSync(`${file}.new`, file);
      };
      return { position, write: (all) => Effect.sync(() => write(all)), commit: (at) => Effect.sync(() => commit(at)) };
    }),
});
