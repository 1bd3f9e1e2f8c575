/** A user's plugin, written against the installed package. */

import { feedPlugin } from "binrelay/plugin";
import { Effect, Schema } from "effect";

export default feedPlugin({
  name: "skip-table",
  options: Schema.Struct({ table: Schema.String }),
  make: ({ table }) =>
    Effect.succeed({
      transform: (changes) =>
        Effect.succeed(changes.filter((change) => change.kind !== "table" || change.name !== table)),
    }),
});
