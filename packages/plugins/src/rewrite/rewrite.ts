/** The `rewrite` plugin: renames databases and tables. */

import { Effect } from "effect";
import { type FeedHooks, type FeedPlugin, feedPlugin, type PluginContext, type TableChange } from "../api/index.ts";
import { Facts, foldFor, Memory } from "../names/index.ts";
import { transformWith } from "../verdicts/index.ts";
import { RewriteOptions } from "./options.ts";
import { makeRenames } from "./renames.ts";
import { rewriteStatement } from "./statement.ts";

const makeHooks = (options: RewriteOptions, context: PluginContext<Facts>): FeedHooks => {
  const renames = makeRenames(options, foldFor(context));
  const rewriter = { renames, memory: new Memory(context), context };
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
    statement: (change) => rewriteStatement(rewriter, change),
  });
};

export const rewrite: FeedPlugin<RewriteOptions> = feedPlugin({
  name: "rewrite",
  options: RewriteOptions,
  state: Facts,
  make: (options, context) => Effect.sync(() => makeHooks(options, context)),
  check: (options, source) => {
    const renames = makeRenames(options, foldFor(source));
    return {
      warnings: [],
      tables: source.tables?.map((table) => ({ ...table, ...renames.table(table.database, table.name) })),
    };
  },
});
