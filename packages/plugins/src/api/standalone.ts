/** The context of a plugin that a program makes by itself, outside any chain. Its state lives in memory. */

import { Schema } from "effect";
import type { FeedContext, PluginContext } from "./context.ts";

export const standaloneContext = <State>(
  context: FeedContext,
  schema: Schema.Codec<State, unknown> | undefined,
): PluginContext<State> => {
  const values = new Map<string, State>();
  return {
    ...context,
    state: {
      get: (key) => values.get(key),
      entries: () => [...values].sort(([a], [b]) => (a < b ? -1 : 1)),
      set(_change, key, value): void {
        if (!schema) throw new Error("a plugin needs a `state` Schema to remember anything");
        if (value === undefined) return void values.delete(key);
        const json = Schema.toCodecJson(schema);
        values.set(key, Schema.decodeUnknownSync(json)(Schema.encodeSync(json)(value)));
      },
    },
    decision: (change) => change.transaction.decision,
    dropRowsOf: () => {},
    report: () => {},
  };
};
