/** A feed plugin that drops every RENAME TABLE, so that the plugins after it are not given them. */

import { Effect, feedPlugin, Schema } from "../../dist/plugin.js";

const isRename = (change) => change.kind === "statement" && /^RENAME/.test(change.sql);

export default feedPlugin({
  name: "drop-renames",
  options: Schema.Struct({}),
  make: () => Effect.succeed({ transform: (changes) => Effect.succeed(changes.filter((each) => !isRename(each))) }),
});
