/** The options of `rewrite`. */

import { Schema } from "effect";
import { parseNames } from "../names/index.ts";
import { OnAmbiguous } from "../verdicts/index.ts";

export const LONGEST_NAME = 64;
const NAME_RULES = `1 to ${LONGEST_NAME} characters of the Basic Multilingual Plane, not ending in a space`;

const isName = (name: string): boolean =>
  name.length >= 1 && name.length <= LONGEST_NAME && !/[\0\ud800-\udfff]| $/.test(name);

/** The names in `a` or `a.b`; none if the text is malformed, has a wildcard, or holds what no server takes as a name. */
export const exactNames = (text: string): string[] => {
  const names = parseNames(text) ?? [];
  return names.every((pieces) => pieces.length === 1 && isName(pieces[0] as string)) ? names.flat() : [];
};

const renames = (expected: string, from: number[], to: number[]): Schema.Codec<Readonly<Record<string, string>>> =>
  Schema.Record(Schema.String, Schema.String).check(
    Schema.makeFilter((entries) =>
      Object.entries(entries)
        .filter(([key, value]) => !from.includes(exactNames(key).length) || !to.includes(exactNames(value).length))
        .map(([key]) => ({
          path: [key],
          issue: `expected ${expected}, with no wildcard. A name is ${NAME_RULES}, in backticks if it has . , % or * in it`,
        })),
    ),
  );

export const RewriteOptions = Schema.Struct({
  databases: Schema.optionalKey(
    renames("old_database: new_database", [1], [1]).annotate({ description: "New names of databases, by old name." }),
  ),
  tables: Schema.optionalKey(
    renames("database.table: new_table, or database.table: new_database.new_table", [2], [1, 2]).annotate({
      description: "New names of tables, by old database.table.",
    }),
  ),
  onAmbiguous: Schema.optionalKey(OnAmbiguous),
});

export type RewriteOptions = typeof RewriteOptions.Type;
