/** The options of `filter`. */

import { Schema } from "effect";
import { parseNames } from "../names/index.ts";
import { OnAmbiguous } from "../verdicts/index.ts";

const EXPECTED =
  "expected database or database.table, such as shop or shop.tmp_*: one for each entry, * as the wildcard, and backticks around a name with . , % or * in it";

const Pattern = Schema.String.check(Schema.makeFilter((text) => (parseNames(text)?.length ?? 3) <= 2 || EXPECTED));

export const FilterOptions = Schema.Struct({
  include: Schema.optionalKey(
    Schema.Array(Pattern)
      .annotate({ description: "The databases and tables to keep. Without it, all are." })
      .check(Schema.makeFilter((list) => list.length > 0 || "expected at least one name; leave it out to keep all")),
  ),
  exclude: Schema.optionalKey(
    Schema.Array(Pattern).annotate({ description: "The databases and tables to drop, even if they are included." }),
  ),
  dropOperations: Schema.optionalKey(
    Schema.Array(Schema.Literals(["insert", "update", "delete", "truncate", "drop"])).annotate({
      description: "Operations to drop from the tables that are kept.",
    }),
  ),
  onAmbiguous: Schema.optionalKey(OnAmbiguous),
});

export type FilterOptions = typeof FilterOptions.Type;
