/** What a feed plugin remembers from one change to the next. */

import type { Change } from "./changes.ts";

/**
 * A small map of the plugin's own, which is committed with the feed's position and never sent to a replica. It outlives
 * changes to the plugin's options, so it should hold facts about the source, not conclusions drawn from the options.
 */
export interface PluginState<Value> {
  /** Sees the plugin's earlier writes at once. The value must not be altered in place. */
  get(key: string): Value | undefined;
  /** In the order of their keys. */
  entries(): ReadonlyArray<readonly [key: string, value: Value]>;
  /**
   * Takes effect with the transaction of `change`, which is one of those at hand, kept or dropped. If the feed stops
   * before that transaction, the write is undone. `undefined` removes the key. Throws at a value that does not fit the
   * plugin's Schema or the limits.
   */
  set(change: Change, key: string, value: Value | undefined): void;
}
