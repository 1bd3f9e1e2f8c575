/** A plugin that misbehaves at the table `trouble` for as long as a file exists. */

import { existsSync } from "node:fs";
import { Effect, feedPlugin, Halt, PluginError, Schema } from "binrelay/plugin";

const WAYS = {
  fail: () => Effect.fail(new PluginError({ message: "out of order" })),
  throw: () => JSON.parse("{"),
  hang: () => Effect.never,
  halt: (change) => Effect.fail(new Halt({ change, reason: "deaf to decisions" })),
};

export default feedPlugin({
  name: "troubled",
  options: Schema.Struct({ way: Schema.Literals(Object.keys(WAYS)), while: Schema.String }),
  make: (options) =>
    Effect.succeed({
      transform: (changes) => {
        const change = changes.find(({ kind, name }) => kind === "table" && name === "trouble");
        return change && existsSync(options.while) ? WAYS[options.way](change) : Effect.succeed(changes);
      },
    }),
});
