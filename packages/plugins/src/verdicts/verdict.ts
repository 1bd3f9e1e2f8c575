/** How `filter` and `rewrite` go through a batch, and what they do with a change that has no right answer. */

import { Effect, Schema } from "effect";
import type { Decision, PluginContext, TableChange } from "../api/index.ts";
import { type Change, type FeedHooks, Halt, type RowsChange, type StatementChange } from "../api/index.ts";

export const OnAmbiguous = Schema.Literals(["halt", "keep", "drop"]).annotate({
  description: "What to do with a statement that has no right answer. The default, halt, waits for the operator.",
});

/** Updates the plugin's state once the outcome is certain, and gives what the operator should be warned of. */
type Conclude = (decision: Decision | undefined) => ReadonlyArray<string>;

export interface Doubt<Changed> {
  /** What is in the way, and what the operator can do about it. */
  readonly doubt: string;
  /** What each decision passes on; undefined for nothing. */
  readonly keep: Changed | undefined;
  readonly drop: Changed | undefined;
  readonly conclude?: Conclude | undefined;
}

export type Verdict =
  { readonly outcome: StatementChange | undefined; readonly conclude?: Conclude | undefined } | Doubt<StatementChange>;

interface Judge {
  readonly plugin: string;
  readonly context: Pick<PluginContext, "feed" | "decision" | "dropRowsOf">;
  readonly onAmbiguous: typeof OnAmbiguous.Type | undefined;
  table(change: TableChange): TableChange | undefined | Doubt<TableChange>;
  rows(change: RowsChange): RowsChange | undefined;
  statement(change: StatementChange): Verdict;
}

const placeOf = ({ transaction: { gtid, position } }: Change): string => gtid ?? `${position.file}:${position.offset}`;

export const transformWith = (judge: Judge): FeedHooks => ({
  transform: (changes: ReadonlyArray<Change>): Effect.Effect<ReadonlyArray<Change>, Halt> =>
    Effect.suspend(() => {
      const { context, plugin } = judge;
      const kept: Change[] = [];
      const warnings: string[] = [];
      const warn = (change: Change, texts: ReadonlyArray<string> = []): void => {
        for (const text of texts) warnings.push(`feed ${context.feed}: ${plugin}, at ${placeOf(change)}: ${text}`);
      };
      for (const change of changes) {
        let verdict: Change | undefined | Verdict | Doubt<TableChange>;
        if (change.kind === "rows") verdict = judge.rows(change);
        else verdict = change.kind === "table" ? judge.table(change) : judge.statement(change);
        if (!verdict) continue;
        if ("kind" in verdict) kept.push(verdict);
        else if ("outcome" in verdict) {
          if (verdict.outcome) kept.push(verdict.outcome);
          warn(change, verdict.conclude?.(undefined));
        } else {
          const decision = context.decision(change) ?? judge.onAmbiguous ?? "halt";
          if (decision === "halt") return Effect.fail(new Halt({ change, reason: verdict.doubt }));
          const outcome = verdict[decision];
          if (outcome) kept.push(outcome);
          else if (change.kind === "statement") context.dropRowsOf(change);
          warn(change, [`${decision === "keep" ? "kept" : "dropped"} an ambiguous statement: ${verdict.doubt}`]);
          warn(change, verdict.conclude?.(decision));
        }
      }
      return Effect.as(
        Effect.forEach(warnings, (warning) => Effect.logWarning(warning), { discard: true }),
        kept,
      );
    }),
});
