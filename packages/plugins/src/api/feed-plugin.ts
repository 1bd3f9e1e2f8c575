/** Feed plugins decide what a feed holds: they keep, drop and alter the changes that the mirror has stored. */

import type { Effect, Schema, Scope } from "effect";
import type { Change, StatementChange } from "./changes.ts";
import type { CheckedSource, CheckResult } from "./check.ts";
import type { FeedContext, PluginContext } from "./context.ts";
import type { Halt, PluginError } from "./errors.ts";
import { standaloneContext } from "./standalone.ts";

export interface FeedHooks {
  /**
   * Gives back those of the changes, or of their copies, that the feed is to hold, in the order they came. A batch is
   * never empty; it may span many transactions, and may begin and end inside one.
   */
  transform(changes: ReadonlyArray<Change>): Effect.Effect<ReadonlyArray<Change>, Halt | PluginError>;
  /**
   * Told of each statement that the source ran and an earlier plugin or the operator dropped, as the source logged it,
   * in its turn between calls of `transform`. A plugin that follows the source's tables in its state needs these too.
   */
  missed?(statement: StatementChange): Effect.Effect<void, PluginError>;
}

export interface FeedPlugin<Options> {
  readonly kind: "feed";
  readonly name: string;
  readonly options: Schema.Codec<Options, unknown>;
  readonly state?: Schema.Codec<unknown, unknown> | undefined;
  make(options: Options, context: FeedContext): Effect.Effect<FeedHooks, PluginError, Scope.Scope>;
  check?(options: Options, source: CheckedSource): CheckResult;
}

export interface FeedPluginDefinition<Options, State> {
  readonly name: string;
  readonly options: Schema.Codec<Options, unknown>;
  /** Of each value in `context.state`. Values are stored as JSON. */
  readonly state?: Schema.Codec<State, unknown> | undefined;
  /** Runs when the feed starts, and again after each halt or failure, in a scope that ends with that attempt. */
  make(options: Options, context: PluginContext<State>): Effect.Effect<FeedHooks, PluginError, Scope.Scope>;
  /** Run by `binrelay check`, without `make`. */
  check?(options: Options, source: CheckedSource): CheckResult;
}

const isFromChain = <State>(context: FeedContext): context is PluginContext<State> => "state" in context;

export const feedPlugin = <Options, State = unknown>(
  plugin: FeedPluginDefinition<Options, State>,
): FeedPlugin<Options> => ({
  kind: "feed",
  ...plugin,
  make: (options, context) =>
    plugin.make(options, isFromChain<State>(context) ? context : standaloneContext(context, plugin.state)),
});
