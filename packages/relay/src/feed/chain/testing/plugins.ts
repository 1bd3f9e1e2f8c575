/** Feed plugins from plain functions. */

import { type Change, feedPlugin } from "@binrelay/plugins/api";
import { Effect, Schema } from "effect";

export const mapping = (map: (changes: ReadonlyArray<Change>) => ReadonlyArray<Change>, name = "mapping") =>
  feedPlugin({
    name,
    options: Schema.Unknown,
    make: () => Effect.succeed({ transform: (changes) => Effect.sync(() => map(changes)) }),
  });

export const keeping = (test: (change: Change) => boolean) => mapping((changes) => changes.filter(test));

/** A table's name, a statement's text, or the first value of some rows. */
export const textOf = (change: Change): string => {
  if (change.kind === "rows") return String(change.rows()[0]?.after?.[0]?.value);
  return change.kind === "table" ? change.name : change.sql.toString();
};
