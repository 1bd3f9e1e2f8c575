/** Runs a feed's plugins one after another, and holds each to the rules that keep the feed a valid binlog. */

import { Cause, Effect, Predicate, Scope } from "effect";
import type { FeedContext, FeedHooks, Halt } from "../api/index.ts";
import type { ConfiguredFeedPlugin } from "../configured.ts";
import type { Batch } from "./batch.ts";
import { ChainError, shownStatement } from "./chain-error.ts";
import { type AnyChange, isChange } from "./changes.ts";

/** Gives the changes that every plugin kept. */
export type Chain = (batch: Batch) => Effect.Effect<ReadonlyArray<AnyChange>, ChainError>;

interface Stage {
  readonly name: string;
  readonly hooks: FeedHooks;
}

/** By its tag, as a plugin may have its own copy of the API. */
const isHalt = (error: unknown): error is Halt & { readonly change: AnyChange } =>
  Predicate.isTagged(error, "Halt") && Predicate.hasProperty(error, "change") && isChange(error.change);

const describe = (error: unknown): string => {
  if (Predicate.isTagged(error, "Halt")) return "a Halt must name one of the changes that the plugin was given";
  return Predicate.hasProperty(error, "message") && error.message ? String(error.message) : String(error);
};

/** Checks what a plugin gave back, and makes rows follow their table. Throws if a rule is broken. */
const accept = (stage: number, given: ReadonlyArray<AnyChange>, returned: unknown): AnyChange[] => {
  if (!Array.isArray(returned)) throw new Error("transform must give an array of changes");
  const kept: AnyChange[] = [];
  const last = (given[given.length - 1] as AnyChange).index;
  let least = (given[0] as AnyChange).index;
  for (const change of returned as unknown[]) {
    if (!isChange(change)) throw new Error("transform must give only changes that it got, or their `with` copies");
    if (change.index < least || change.index > last) {
      throw new Error("transform must give changes of the same batch in order, and a table or statement only once");
    }
    if (change.kind === "rows") {
      least = change.index;
      const table = change.table.outcomes[stage];
      if (table) kept.push(change.under(table));
    } else {
      least = change.index + 1;
      if (change.kind === "table") change.outcomes[stage] = change;
      kept.push(change);
    }
  }
  return kept;
};

const stopped = (plugin: string, cause: Cause.Cause<unknown>, batch?: Batch): ChainError => {
  const error = Cause.squash(cause);
  if (isHalt(error)) {
    const { transaction } = error.change;
    const isolated = transaction === batch?.first;
    const statement = shownStatement(error.change);
    return new ChainError({ reason: "halt", message: error.reason, plugin, transaction, isolated, statement });
  }
  const transaction = batch?.changes.at(-1)?.transaction;
  const isolated = transaction === batch?.first;
  return new ChainError({ reason: "failure", message: describe(error), plugin, transaction, isolated });
};

export const makeChain = Effect.fnUntraced(function* (
  plugins: ReadonlyArray<ConfiguredFeedPlugin>,
  context: FeedContext,
  timeoutMs: number,
): Effect.fn.Return<Chain, ChainError, Scope.Scope> {
  const timeout = {
    duration: timeoutMs,
    orElse: (): Effect.Effect<never, Error> => Effect.fail(new Error(`no answer within ${timeoutMs} ms`)),
  };
  const guard = <A>(name: string, work: () => Effect.Effect<A, unknown>, batch?: Batch): Effect.Effect<A, ChainError> =>
    Effect.suspend(work).pipe(
      Effect.timeoutOrElse(timeout),
      Effect.catchCause((cause) => Effect.fail(stopped(name, cause, batch))),
    );

  const stages: Stage[] = [];
  for (const plugin of plugins) {
    const { name } = plugin;
    const scope = yield* Effect.acquireRelease(Scope.make(), (opened, exit) =>
      guard(name, () => Effect.interruptible(Scope.close(opened, exit))).pipe(
        Effect.catch((error) =>
          Effect.logWarning(`feed ${context.feed}: plugin ${name} did not close: ${error.message}`),
        ),
      ),
    );
    stages.push({ name, hooks: yield* guard(name, () => Scope.provide(plugin.make(context), scope)) });
  }

  return Effect.fnUntraced(function* (batch: Batch): Effect.fn.Return<ReadonlyArray<AnyChange>, ChainError> {
    let changes: ReadonlyArray<AnyChange> = batch.changes;
    for (const [stage, { name, hooks }] of stages.entries()) {
      if (changes.length === 0) break;
      const given = changes;
      // The plugin gets a copy, as it may sort or splice in place.
      const run = (): Effect.Effect<AnyChange[], unknown> =>
        Effect.map(hooks.transform(given.slice()), (returned) => accept(stage, given, returned));
      changes = yield* guard(name, run, batch);
    }
    return changes;
  });
});
