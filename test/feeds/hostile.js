/** A feed plugin that does harm to its thread at rows of the table `harm`, while the file `while` exists. */

import { existsSync, readFileSync, writeSync } from "node:fs";
import { Effect, feedPlugin, Schema } from "../../dist/plugin.js";

const HARMS = {
  spin() {
    for (;;);
  },
  hoard() {
    for (const kept = []; ; ) kept.push(new Array(1e5).fill(kept.length));
  },
  block(flag) {
    writeSync(2, "about to block\n");
    readFileSync(`${flag}.fifo`);
  },
  exit: () => process.exit(7),
  crash: () =>
    new Promise(() =>
      setImmediate(() => {
        throw new Error("out of the blue");
      }),
    ),
};

export default feedPlugin({
  name: "hostile",
  options: Schema.Struct({ harm: Schema.String, while: Schema.String }),
  make: (options) =>
    Effect.succeed({
      transform: (changes) =>
        Effect.promise(async () => {
          const isDue = changes.some((change) => change.name === "harm") && existsSync(options.while);
          if (isDue) await HARMS[options.harm](options.while);
          return changes;
        }),
    }),
});
