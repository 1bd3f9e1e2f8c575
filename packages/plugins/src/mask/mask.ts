/** The `mask` plugin: replaces chosen columns in every row image, follows them, and halts at what it cannot mask. */

import { Effect } from "effect";
import {
  type Change,
  type FeedHooks,
  type FeedPlugin,
  feedPlugin,
  Halt,
  type PluginContext,
  type RowsChange,
  type StatementChange,
} from "../api/index.ts";
import { foldFor } from "../names/index.ts";
import { checkMask } from "./check.ts";
import { makeKeyed } from "./keyed.ts";
import { MaskOptions } from "./options.ts";
import { label, makePolicy } from "./policy.ts";
import { makeRowMasker } from "./rows.ts";
import { makeSnapshotJudge } from "./snapshot.ts";
import { Table } from "./state.ts";
import { followMissed, judgeStatement } from "./statement.ts";
import { Tables } from "./tables.ts";

/** What to pass on in place of a change. */
type Outcome = ReadonlyArray<Change> | Halt;

const makeHooks = (options: MaskOptions, context: PluginContext<Table>): FeedHooks => {
  const tables = new Tables(context, makePolicy(options, foldFor(context)));
  // The options' Schema sees to it that nothing is hashed without a key.
  const maskRows = makeRowMasker(tables, makeKeyed(options.key ?? ""));

  const judgeRows = (change: RowsChange): Outcome => {
    try {
      return maskRows(change);
    } catch (error) {
      const { table } = change;
      if (context.decision(table) === "drop") return [];
      const why = error instanceof Error ? error.message : String(error);
      const reason = `rows of ${label(table.source)} cannot be masked, and can be dropped but not kept: ${why}`;
      return new Halt({ change: table, reason, decisions: ["drop"] });
    }
  };

  const judgeInSnapshot = context.isSnapshot ? makeSnapshotJudge(tables) : undefined;

  const judge = (change: StatementChange): Outcome => {
    const followed = judgeStatement(change, tables);
    const verdict = judgeInSnapshot?.(change) ?? followed;
    if (typeof verdict === "string") return verdict === "pass" ? [change] : [];
    const decision = context.decision(change);
    if (decision === "drop") return [];
    return decision && verdict.decisions.includes(decision) ? [change] : new Halt({ change, ...verdict });
  };

  return {
    transform: (changes: ReadonlyArray<Change>): Effect.Effect<ReadonlyArray<Change>, Halt> =>
      Effect.suspend(() => {
        const kept: Change[] = [];
        for (const change of changes) {
          const outcome =
            change.kind === "table" ? [change] : change.kind === "rows" ? judgeRows(change) : judge(change);
          if (outcome instanceof Halt) return Effect.fail(outcome);
          for (const each of outcome) kept.push(each);
        }
        return Effect.succeed(kept);
      }),
    missed: (statement) => Effect.sync(() => followMissed(statement, tables)),
  };
};

export const mask: FeedPlugin<MaskOptions> = feedPlugin({
  name: "mask",
  options: MaskOptions,
  state: Table,
  make: (options, context) => Effect.sync(() => makeHooks(options, context)),
  check: checkMask,
});
