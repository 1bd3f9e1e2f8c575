/** One plugin in a chain: its context, and the rules that it is held to so that the feed stays a valid binlog. */

import type { Change, Decision, FeedContext, FeedHooks, PluginContext } from "@binrelay/plugins/api";
import { Effect, Scope } from "effect";
import type { ConfiguredFeedPlugin } from "../../plugins/index.ts";
import { Activity } from "../../threads/index.ts";
import type { ChangeBatch } from "./batch.ts";
import { ChainError, callOf, stoppedBy } from "./chain-error.ts";
import { type AnyChange, isChange, Statement } from "./changes.ts";
import { guarded, messageOf } from "./guard.ts";
import type { Orphans } from "./orphans.ts";
import { OwnedState, type StoredState } from "./state.ts";

interface StageOptions {
  readonly plugin: ConfiguredFeedPlugin;
  /** Its place in the chain. */
  readonly stage: number;
  /** Under which its state is stored. */
  readonly owner: string;
  readonly stored: StoredState;
  readonly context: FeedContext;
  readonly timeoutMs: number;
  readonly orphans: Orphans;
  readonly report: (notes: ReadonlyArray<string>) => void;
}

type Changes = ReadonlyArray<AnyChange>;

/** Takes what is left of a batch's changes, and gives those that the plugin keeps. */
export type Stage = (given: Changes, batch: ChangeBatch) => Effect.Effect<Changes, ChainError>;

/** Checks what a plugin gave back, and makes rows follow their table. Throws if a rule is broken. */
const accept = (stage: number, given: Changes, returned: unknown): AnyChange[] => {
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

const decisionOn = (stage: number, change: AnyChange): Decision | undefined =>
  change.transaction.decisionOn(stage, change.index);

/** One call of a plugin's hook. */
type HookCall = { readonly missed: Statement } | { readonly changes: Changes; readonly decision: Decision | undefined };

/**
 * Cuts a batch at the statements that the plugin has missed, and around each decided change. That gets a call of its
 * own, because `transaction.decision` cannot tell one change from another.
 */
function* callsFor(stage: number, given: Changes, statements: ReadonlyArray<Statement>): Generator<HookCall, void> {
  let from = 0;
  let decision: Decision | undefined;
  let next = 0;
  for (let at = 0; at <= given.length; at++) {
    const change = given[at];
    const index = change?.index ?? Infinity;
    const missed: Statement[] = [];
    for (let statement = statements[next]; statement && statement.index <= index; statement = statements[++next]) {
      if (statement.index < index) missed.push(statement);
    }
    const own =
      change && (decisionOn(stage, change) ?? (change.kind === "rows" ? decisionOn(stage, change.table) : undefined));
    if (change && missed.length === 0 && !own && !decision) continue;
    if (at > from) yield { changes: given.slice(from, at), decision };
    for (const statement of missed) yield { missed: statement };
    from = at;
    decision = own;
  }
}

const loadState = ({ plugin, owner, stored }: StageOptions): Effect.Effect<OwnedState, ChainError> =>
  Effect.try({
    try: () => new OwnedState(owner, plugin.state, stored),
    catch: (error) => {
      const advice = "go back to the plugin as it was, or let its Schema accept what it stored before";
      const message = `in its stored state, ${messageOf(error)}; ${advice}`;
      return new ChainError({ reason: "state", message, plugin: plugin.name, isolated: true, decisions: [] });
    },
  });

export const makeStage = Effect.fnUntraced(function* (
  options: StageOptions,
): Effect.fn.Return<Stage, ChainError, Scope.Scope> {
  const { plugin, stage, orphans, timeoutMs } = options;
  const { name } = plugin;
  const during = yield* Activity;
  const guard = <A>(work: () => Effect.Effect<A, unknown>, batch?: ChangeBatch): Effect.Effect<A, ChainError> =>
    Effect.mapError(
      during(() => callOf(name, batch), guarded(work, timeoutMs)),
      (error) => stoppedBy({ plugin: name, stage }, error, batch),
    );

  const state = yield* loadState(options);
  const context: PluginContext = {
    ...options.context,
    state: { get: state.get, entries: state.entries, set: state.set },
    decision: (change: Change) => (isChange(change) ? decisionOn(stage, change) : undefined),
    dropRowsOf(statement: Change): void {
      if (statement instanceof Statement) orphans.add(statement);
    },
    report: options.report,
  };
  const scope = yield* Effect.acquireRelease(Scope.make(), (opened, exit) =>
    Effect.catch(
      guard(() => Scope.close(opened, exit)),
      (error) => Effect.logWarning(`feed ${context.feed}: plugin ${name} did not close: ${error.message}`),
    ),
  );
  const hooks: FeedHooks = yield* guard(() => Scope.provide(plugin.make(context), scope));

  const transform = (offered: Changes): Effect.Effect<Changes, unknown> => {
    const given = orphans.without(offered);
    if (given.length === 0) return Effect.succeed(given);
    // The plugin gets a copy, as it may sort or splice in place.
    return Effect.map(hooks.transform(given.slice()), (returned) => accept(stage, given, returned));
  };

  const inCalls = Effect.fnUntraced(function* (calls: Iterable<HookCall>): Effect.fn.Return<Changes, unknown> {
    const kept: Changes[] = [];
    for (const call of calls) {
      if ("missed" in call) {
        yield* hooks.missed?.(call.missed.source) ?? Effect.void;
        continue;
      }
      const first = call.changes[0] as AnyChange;
      first.transaction.decision = call.decision;
      const returned = yield* transform(call.changes);
      first.transaction.decision = undefined;
      if (call.decision && first.kind === "statement" && returned.length === 0) orphans.add(first);
      kept.push(returned);
    }
    return kept.flat();
  });

  return (given, batch) => {
    state.beginBatch();
    const statements = hooks.missed ? batch.statements : [];
    const whole = statements.length === 0 && !batch.hasOrders;
    return guard(() => (whole ? transform(given) : inCalls(callsFor(stage, given, statements))), batch);
  };
});
