/** Runs a feed's plugins one after another. */

import type { FeedContext } from "@binrelay/plugins/api";
import { Effect, type Scope } from "effect";
import type { ConfiguredFeedPlugin } from "../../plugins/index.ts";
import type { ChangeBatch } from "./batch.ts";
import type { ChainError } from "./chain-error.ts";
import type { AnyChange } from "./changes.ts";
import { tidyNotes } from "./notes.ts";
import { Orphans } from "./orphans.ts";
import { makeStage, type Stage } from "./stage.ts";
import type { StoredState } from "./state.ts";

/** Gives the changes that every plugin kept. */
export type Chain = (batch: ChangeBatch) => Effect.Effect<ReadonlyArray<AnyChange>, ChainError>;

interface ChainOptions {
  readonly plugins: ReadonlyArray<ConfiguredFeedPlugin>;
  readonly context: FeedContext;
  /** For one plugin over one batch. */
  readonly timeoutMs: number;
  /** As of the last transaction before those that the chain will get. */
  readonly stored: StoredState;
  /** For each plugin, under which its state is stored. */
  readonly owners: ReadonlyArray<string>;
  /** Told all the notes of the plugin at that place in the chain, whenever it reports. */
  readonly report: (stage: number, notes: ReadonlyArray<string>) => void;
}

export const makeChain = Effect.fnUntraced(function* (
  options: ChainOptions,
): Effect.fn.Return<Chain, ChainError, Scope.Scope> {
  const { context, timeoutMs, stored } = options;
  const orphans = new Orphans(context, stored);
  const stages: Stage[] = [];
  for (const [stage, plugin] of options.plugins.entries()) {
    const owner = options.owners[stage] as string;
    const report = (notes: ReadonlyArray<string>): void => options.report(stage, tidyNotes(notes));
    report([]);
    stages.push(yield* makeStage({ plugin, stage, owner, stored, context, timeoutMs, orphans, report }));
  }

  return Effect.fnUntraced(function* (batch: ChangeBatch): Effect.fn.Return<ReadonlyArray<AnyChange>, ChainError> {
    if (batch.first) orphans.passTo(batch.first);
    for (const statement of batch.statements) if (statement.transaction.orders?.skip) orphans.add(statement);
    let changes: ReadonlyArray<AnyChange> = batch.changes;
    for (const stage of stages) {
      if (changes.length === 0 && batch.statements.length === 0) break;
      changes = yield* stage(changes, batch);
    }
    return orphans.without(changes);
  });
});
