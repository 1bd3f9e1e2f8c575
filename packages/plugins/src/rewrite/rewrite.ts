/** The `rewrite` plugin: renames databases and tables. */

import { Effect } from "effect";
import { type FeedHooks, type FeedPlugin, feedPlugin, type PluginContext, type TableChange } from "../api/index.ts";
import { foldFor } from "../names/index.ts";
import { transformWith } from "../verdicts/index.ts";
import { RewriteOptions } from "./options.ts";
import { makeRenames } from "./renames.ts";
import { rewriteStatement } from "./statement.ts";

const makeHooks = (options: RewriteOptions, context: PluginContext): FeedHooks => {
  const renames = makeRenames(options, foldFor(context));
  return transformWith({
    plugin: "rewrite",
    context,
    onAmbiguous: options.onAmbiguous,
    table(change: TableChange): TableChange {
      const { database, name } = renames.table(change.database, change.name);
      return database === change.database && name === change.name ? change : change.withName(database, name);
    },
    // Rows follow their table.
    rows: (change) => change,
    statement: (change) => rewriteStatement(renames, context, change),
  });
};

export const rewrite: FeedPlugin<RewriteOptions> = feedPlugin({
  name: "rewrite",
  options: RewriteOptions,
  make: (options, context) => Effect.sync(() => makeHooks(options, context)),
});
