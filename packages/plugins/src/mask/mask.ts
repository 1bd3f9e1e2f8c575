/** The `mask` plugin: replaces chosen columns in every row image, and halts at what it cannot mask. */

import { Effect } from "effect";
import {
  type Change,
  type FeedContext,
  type FeedHooks,
  type FeedPlugin,
  feedPlugin,
  Halt,
  type RowsChange,
  type StatementChange,
  type TableMap,
} from "../api/index.ts";
import { foldFor, matches, parseNames, perTable } from "../names/index.ts";
import { makeKeyed } from "./keyed.ts";
import { MaskOptions, type Rule } from "./options.ts";
import { makePlan, type Plan } from "./plan.ts";
import { objectionTo } from "./statement.ts";

/** What to pass on in place of a change. */
type Outcome = ReadonlyArray<Change> | Halt;

const makeHooks = (options: MaskOptions, context: FeedContext): FeedHooks => {
  const fold = foldFor(context);
  // The options' Schema sees to it that nothing is hashed without a key.
  const keyed = makeKeyed(options.key ?? "");
  const maskFor = perTable((database, name) => {
    const applies = ({ table }: { readonly table: string }): boolean =>
      parseNames(fold(table))?.every((pattern, part) => matches(pattern, fold(part === 0 ? database : name))) ?? false;
    const fractions = options.fractionDigits?.filter(applies) ?? [];
    return { rules: options.columns.filter(applies), fractions, plans: new WeakMap<TableMap, Plan>() };
  });
  const rulesFor = (database: string, name: string): ReadonlyArray<Rule> => maskFor(database, name).rules;

  const maskRows = (change: RowsChange): Outcome => {
    const { table } = change;
    const { rules, fractions, plans } = maskFor(table.database, table.name);
    if (rules.length === 0) return [change];
    try {
      const logged = table.definition();
      const plan = plans.get(logged) ?? makePlan(logged, rules, fractions, keyed);
      plans.set(logged, plan);
      return change.withRows(change.rows(plan.definition).map(plan.mask), plan.definition);
    } catch (error) {
      // "keep" may have been meant for something else in the transaction, so it never lets unmasked rows through.
      if (change.transaction.decision === "drop") return [];
      const why = error instanceof Error ? error.message : String(error);
      const reason = `rows of ${table.database}.${table.name} cannot be masked, and can be dropped but not kept: ${why}`;
      return new Halt({ change, reason });
    }
  };

  const judge = (change: StatementChange): Outcome => {
    const { decision } = change.transaction;
    const reason = objectionTo(change, rulesFor, context);
    if (reason === undefined || decision === "keep") return [change];
    return decision === "drop" ? [] : new Halt({ change, reason });
  };

  return {
    transform: (changes: ReadonlyArray<Change>): Effect.Effect<ReadonlyArray<Change>, Halt> =>
      Effect.suspend(() => {
        const kept: Change[] = [];
        for (const change of changes) {
          const outcome =
            change.kind === "table" ? [change] : change.kind === "rows" ? maskRows(change) : judge(change);
          if (outcome instanceof Halt) return Effect.fail(outcome);
          kept.push(...outcome);
        }
        return Effect.succeed(kept);
      }),
  };
};

export const mask: FeedPlugin<MaskOptions> = feedPlugin({
  name: "mask",
  options: MaskOptions,
  make: (options, context) => Effect.sync(() => makeHooks(options, context)),
});
