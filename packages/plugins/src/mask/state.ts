/** What `mask` remembers of a table of the source. It holds names and types, and never a value. */

import { Schema } from "effect";
import type { Change } from "../api/index.ts";
import { Rule } from "./options.ts";

const Text = Schema.optional(Schema.String);
const Count = Schema.optional(Schema.Number);
const Flag = Schema.optional(Schema.Boolean);
const Texts = Schema.Array(Schema.String);
const TableName = Schema.Struct({ database: Schema.String, name: Schema.String });

/** A column, as far as a definition or a Table_map has told. Names are in lower case. */
const Slot = Schema.Struct({
  name: Text,
  type: Text,
  length: Count,
  characters: Count,
  /** The names from which the server computes it. */
  uses: Schema.optional(Texts),
  /** The server added it, for an index or for versioning. Such columns come last. */
  hidden: Flag,
});

/** All that a column's hashes depend on. For a string, `length` is that of its hashes. */
const HashShape = Schema.Struct({
  type: Schema.String,
  length: Schema.Number,
  scale: Count,
  oldFormat: Flag,
  charset: Text,
  /** How many members an enum or set has, and a digest of them. */
  members: Count,
  digest: Text,
});

/** A column whose values must not pass. A `copied` or `unlisted` mark without name and index is on the whole table. */
const Mark = Schema.Struct({
  /**
   * `rule`: masked as its rule says. `derived`: the server computes it from a masked column. `copied`: masked values
   * were written to it. `unlisted`: `keep` did not list it under an earlier name.
   */
  kind: Schema.Literals(["rule", "derived", "copied", "unlisted"]),
  name: Text,
  index: Count,
  rule: Schema.optional(Rule),
  /** It is no longer where its rule points, and so outlives that rule. */
  followed: Flag,
  /** The shapes that its hashes on the replica were made for, from the first to the widest. */
  hashedAs: Schema.optional(Schema.Array(HashShape)),
  /** The character set that a statement has given it since its rule was written. */
  charset: Text,
  origin: Schema.optional(Schema.Struct({ ...TableName.fields, alias: Schema.optional(TableName), column: Text })),
});

export const Table = Schema.Struct({
  alias: Schema.optional(TableName),
  layout: Schema.optional(Schema.Array(Slot)),
  marks: Schema.Array(Mark),
  /** The ids of the rules that named it when it was last seen, to tell when the operator has edited them. */
  rules: Texts,
  /** The rules that have found their column, wherever that has gone since. */
  settled: Texts,
  /** Where its last definition is in the source's binlog. */
  definedAt: Text,
  /** Why its rules need the operator's check before more rows pass. */
  doubt: Text,
  /** How many columns have been redefined since its last rows, without its being known which. */
  redefined: Count,
  /** Whether a statement since its last rows may have given it hidden columns. */
  mayHide: Flag,
  /** Whether its first column is MySQL's generated key, and no rows have been fitted to its rules yet. */
  generatedKey: Flag,
  /** It has had no rows since it was created or truncated. */
  empty: Flag,
  isView: Flag,
  /** What a view reads. Its tables can get their masks after it was made. */
  query: Schema.optional(Schema.Struct({ tables: Schema.Array(TableName), from: Texts, all: Schema.Boolean })),
  /** The columns that triggers fill from masked ones. A trigger writes to whichever table has this name. */
  filled: Schema.optional(Schema.Array(Mark)),
  /** How many temporary tables have its name. A session's ALTER or RENAME may mean one of those. */
  shadows: Count,
  /** Its rows are left out, as nothing of it is listed. */
  withheld: Flag,
  /** The table is gone, and this is kept for the next table of the name: its rules by position, and `filled`. */
  vacated: Flag,
});

export type Table = typeof Table.Type;
export type Mark = typeof Mark.Type;
export type Slot = typeof Slot.Type;
export type HashShape = typeof HashShape.Type;

export const UNSEEN: Table = { marks: [], rules: [], settled: [] };

export const placeInLog = ({ transaction: { position } }: Change): string => `${position.file}:${position.offset}`;

export const isOnWholeTable = ({ kind, name, index }: Mark): boolean =>
  (kind === "copied" || kind === "unlisted") && name === undefined && index === undefined;

export const samePlace = (a: Pick<Mark, "name" | "index">, b: Pick<Mark, "name" | "index">): boolean =>
  a.name !== undefined && b.name !== undefined ? a.name === b.name : a.index !== undefined && a.index === b.index;

type NamedLayout = ReadonlyArray<Slot> & { readonly 0: { readonly name: string } };

export const hasNames = (layout: Table["layout"]): layout is NamedLayout => layout?.[0]?.name !== undefined;

/** Fills in a mark's name or index, where the layout gives one for the other. */
export const locate = (mark: Mark, layout: Table["layout"]): Mark => {
  if (!hasNames(layout)) return mark;
  if (mark.name === undefined) return { ...mark, name: layout[mark.index ?? -1]?.name };
  const index = layout.findIndex(({ name }) => name === mark.name);
  return { ...mark, index: index < 0 ? undefined : index };
};

export const markLabel = ({ name, index, rule }: Mark): string =>
  name ?? `column ${index === undefined ? (rule?.column ?? "?") : index + 1}`;
