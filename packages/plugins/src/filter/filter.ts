/** The `filter` plugin: keeps or drops databases, tables and operations. */

import { Effect } from "effect";
import { type FeedHooks, type FeedPlugin, feedPlugin, type PluginContext } from "../api/index.ts";
import { foldFor } from "../names/index.ts";
import { transformWith } from "../verdicts/index.ts";
import { FilterOptions } from "./options.ts";
import { makeSelection } from "./selection.ts";
import { filterStatement } from "./statement.ts";

const makeHooks = (options: FilterOptions, context: PluginContext): FeedHooks => {
  const selection = makeSelection(options, foldFor(context));
  const droppedOperations = new Set<string>(options.dropOperations);
  return transformWith({
    plugin: "filter",
    context,
    onAmbiguous: options.onAmbiguous,
    table: (change) => (selection.keeps(change.database, change.name) ? change : undefined),
    // The rows of a dropped table go with it.
    rows: (change) => (droppedOperations.has(change.operation) ? undefined : change),
    statement: (change) => filterStatement({ selection, droppedOperations, context }, change),
  });
};

export const filter: FeedPlugin<FilterOptions> = feedPlugin({
  name: "filter",
  options: FilterOptions,
  make: (options, context) => Effect.sync(() => makeHooks(options, context)),
});
