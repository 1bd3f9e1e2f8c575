/** Feed plugins decide what a feed holds: they keep, drop and alter the changes that the mirror has stored. */

import type { Effect, Schema, Scope } from "effect";
import type { Change } from "./changes.ts";
import type { Halt, PluginError } from "./errors.ts";

export interface FeedHooks {
  /**
   * Gives back those of the changes, or of their copies, that the feed is to hold, in the order they came. A batch is
   * never empty; it may span many transactions, and may begin and end inside one.
   */
  transform(changes: ReadonlyArray<Change>): Effect.Effect<ReadonlyArray<Change>, Halt | PluginError>;
}

export interface FeedContext {
  /** The feed's name. */
  readonly feed: string;
  readonly flavour: "mariadb" | "mysql";
  /** The version of the server that wrote the binlog, such as `10.11.6-MariaDB-log`. */
  readonly version: string;
  /** The source's lower_case_table_names: 0 if the case of database and table names matters, else 1 or 2. */
  readonly lowerCaseTableNames: number;
}

export interface FeedPlugin<Options> {
  readonly kind: "feed";
  readonly name: string;
  readonly options: Schema.Codec<Options, unknown>;
  /** Runs when the feed starts, and again after each halt or failure, in a scope that ends with that attempt. */
  make(options: Options, context: FeedContext): Effect.Effect<FeedHooks, PluginError, Scope.Scope>;
}

export const feedPlugin = <Options>(plugin: Omit<FeedPlugin<Options>, "kind">): FeedPlugin<Options> => ({
  kind: "feed",
  ...plugin,
});
