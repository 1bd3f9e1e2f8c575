/** The `filter` plugin: keeps or drops databases, tables and operations. */

import { Effect } from "effect";
import { type FeedHooks, type FeedPlugin, feedPlugin, type PluginContext } from "../api/index.ts";
import { Facts, foldFor, label, Memory } from "../names/index.ts";
import { transformWith } from "../verdicts/index.ts";
import { makeNameRules, type NameRules } from "./name-rules.ts";
import { FilterOptions } from "./options.ts";
import type { Filter } from "./sides.ts";
import { filterStatement } from "./statement.ts";
import { filterTable } from "./table.ts";

const MAX_NOTED_TABLES = 10;

const bestEffort = (options: FilterOptions, rules: NameRules, binlogFormat: string | undefined): string[] => {
  const filters = !rules.keepsAll || (options.dropOperations ?? []).length > 0;
  if (!filters || binlogFormat === undefined || binlogFormat === "ROW") return [];
  return [
    `the source's binlog_format is ${binlogFormat}, so filtering is best effort: a statement does not show what it does through triggers, views, routines and foreign keys that are older than the feed. Set binlog_format=ROW`,
  ];
};

const notesOn = ({ memory, rules }: Filter): string[] => {
  const tables = memory.tablesLeftOut.filter(({ database, name }) => rules.keeps(database, name));
  const listed = tables.slice(0, MAX_NOTED_TABLES).map(label).join(", ");
  const more = tables.length > MAX_NOTED_TABLES ? ` and ${tables.length - MAX_NOTED_TABLES} more` : "";
  return [
    ...(tables.length > 0 ? [`left out by a decision: ${listed}${more}`] : []),
    ...(memory.overflowed ? ["the source has more triggers, views, routines and keys than can be remembered"] : []),
  ];
};

const makeHooks = (options: FilterOptions, context: PluginContext<Facts>): FeedHooks => {
  const rules = makeNameRules(options, foldFor(context));
  const droppedOperations = new Set<string>(options.dropOperations);
  const state = { rules, droppedOperations, memory: new Memory(context), context };
  const standing = bestEffort(options, rules, context.binlogFormat);
  let reported: string | undefined;
  const report = (): void => {
    const notes = [...standing, ...notesOn(state)];
    if (notes.join() !== reported) context.report(notes);
    reported = notes.join();
  };
  report();
  const hooks = transformWith({
    plugin: "filter",
    context,
    onAmbiguous: options.onAmbiguous,
    table: (change) => filterTable(state, change),
    // The rows of a dropped table go with it.
    rows: (change) => (droppedOperations.has(change.operation) ? undefined : change),
    statement: (change) => filterStatement(state, change),
  });
  return { transform: (changes) => Effect.tap(hooks.transform(changes), () => Effect.sync(report)) };
};

export const filter: FeedPlugin<FilterOptions> = feedPlugin({
  name: "filter",
  options: FilterOptions,
  state: Facts,
  make: (options, context) => Effect.sync(() => makeHooks(options, context)),
  check: (options, source) => {
    const rules = makeNameRules(options, foldFor(source));
    return {
      warnings: bestEffort(options, rules, source.binlogFormat),
      tables: source.tables?.filter(({ database, name }) => rules.keeps(database, name)),
    };
  },
});
