/** How `filter` and `rewrite` go through a batch, and what they do with a statement that has no right answer. */

import { Effect, Schema } from "effect";
import type { Decision, PluginContext, TableChange } from "../api/index.ts";
import { type Change, type FeedHooks, Halt, type RowsChange, type StatementChange } from "../api/index.ts";

export const OnAmbiguous = Schema.Literals(["halt", "keep", "drop"]).annotate({
  description: "What to do with a statement that has no right answer. The default, halt, waits for the operator.",
});

/** The doubt when it matters which way a statement's names are read. */
export const TWO_SPELLINGS =
  "its names may be in UTF-8 rather than in the session's character set, and would then be other objects. Have the client use utf8mb4";

/** What to pass on in place of a statement; undefined for nothing. */
type Outcome = StatementChange | undefined;

export type Verdict =
  | { readonly outcome: Outcome; readonly warning?: string }
  /** `doubt` says what is in the way and how to avoid it; `keep` and `drop` are what each decision would give. */
  | {
      readonly doubt: string;
      readonly keep: Outcome;
      readonly drop: Outcome;
      /** The decisions that make sense, if not both. With another, `onAmbiguous` halts. */
      readonly decisions?: ReadonlyArray<Decision> | undefined;
      /** Told which decision was taken, by the operator or by `onAmbiguous`. */
      readonly decided?: ((decision: Decision) => void) | undefined;
    };

interface Judge {
  readonly plugin: string;
  readonly context: Pick<PluginContext, "feed" | "decision" | "dropRowsOf">;
  readonly onAmbiguous: typeof OnAmbiguous.Type | undefined;
  table(change: TableChange): TableChange | undefined;
  rows(change: RowsChange): RowsChange | undefined;
  statement(change: StatementChange): Verdict;
}

const placeOf = ({ transaction: { gtid, position } }: Change): string => gtid ?? `${position.file}:${position.offset}`;

export const transformWith = (judge: Judge): FeedHooks => ({
  transform: (changes: ReadonlyArray<Change>): Effect.Effect<ReadonlyArray<Change>, Halt> =>
    Effect.suspend(() => {
      const kept: Change[] = [];
      const warnings: string[] = [];
      const warn = (change: Change, text: string): void => {
        warnings.push(`feed ${judge.context.feed}: ${judge.plugin}, at ${placeOf(change)}: ${text}`);
      };
      for (const change of changes) {
        let outcome: Change | undefined;
        if (change.kind === "rows") outcome = judge.rows(change);
        else if (change.kind === "table") outcome = judge.table(change);
        else {
          const verdict = judge.statement(change);
          if ("doubt" in verdict) {
            const decision = judge.context.decision(change) ?? judge.onAmbiguous ?? "halt";
            const { doubt: reason, decisions } = verdict;
            if (decision === "halt" || decisions?.includes(decision) === false) {
              return Effect.fail(new Halt({ change, reason, decisions }));
            }
            outcome = verdict[decision];
            if (!outcome) judge.context.dropRowsOf(change);
            verdict.decided?.(decision);
            warn(change, `${decision === "keep" ? "kept" : "dropped"} an ambiguous statement: ${verdict.doubt}`);
          } else {
            outcome = verdict.outcome;
            if (verdict.warning) warn(change, verdict.warning);
          }
        }
        if (outcome) kept.push(outcome);
      }
      return Effect.as(
        Effect.forEach(warnings, (warning) => Effect.logWarning(warning), { discard: true }),
        kept,
      );
    }),
});
