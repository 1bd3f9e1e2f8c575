/** The options of `mask`. */

import { Schema } from "effect";
import { parseNames } from "../names/index.ts";

const MIN_KEY_LENGTH = 16;

const Table = Schema.String.annotate({ description: "database.table, with * as the wildcard." }).check(
  Schema.makeFilter((text) => parseNames(text)?.length === 2 || "expected database.table, such as shop.customers"),
);

const ColumnChoice = Schema.Union([Schema.NonEmptyString, Schema.Int.check(Schema.isGreaterThanOrEqualTo(1))]).annotate(
  {
    description: "A name, which needs binlog_row_metadata=FULL on the source, or a position from 1.",
  },
);

const ExactNumber = Schema.Finite.check(
  Schema.makeFilter(
    (number) => Math.abs(number) <= Number.MAX_SAFE_INTEGER || "expected quotes around so large a number",
  ),
);

const Replacement = Schema.Union([
  Schema.Null,
  Schema.Literals(["null", "hash"]),
  Schema.Struct({ constant: Schema.Union([Schema.String, ExactNumber]) }),
  Schema.Struct({
    hex: Schema.String.check(
      Schema.makeFilter((text) => /^([0-9a-f]{2})*$/i.test(text) || "expected pairs of hex digits"),
    ),
  }),
]).annotate({ description: "null, hash, { constant: VALUE }, or { hex: BYTES }." });

export const Rule = Schema.Struct({
  table: Table,
  column: ColumnChoice,
  with: Replacement,
  charset: Schema.optionalKey(
    Schema.String.annotate({ description: "The column's character set, or binary, if the source does not log it." }),
  ),
});

const FractionDigits = Schema.Struct({
  table: Table,
  column: ColumnChoice,
  digits: Schema.Int.check(Schema.isBetween({ minimum: 0, maximum: 6 })),
});

const Kept = Schema.String.check(
  Schema.makeFilter(
    (text) => [2, 3].includes(parseNames(text)?.length ?? 0) || "expected database.table or database.table.column",
  ),
);

export const MaskOptions = Schema.Struct({
  columns: Schema.optionalKey(
    Schema.Array(Rule).annotate({
      description: "The columns to replace. The first rule for a column is the one that counts.",
    }),
  ),
  unlisted: Schema.optionalKey(
    Schema.NullOr(Schema.Literals(["keep", "null", "halt"])).annotate({
      description: "What becomes of a column that neither columns nor keep lists. The default is keep.",
    }),
  ),
  keep: Schema.optionalKey(
    Schema.Array(Kept).annotate({
      description: "The tables and columns that pass as they are, with * as the wildcard.",
    }),
  ),
  confirm: Schema.optionalKey(
    Schema.Array(Schema.String).annotate({
      description: "The codes that halts have given, each for one change to a table that the operator has checked.",
    }),
  ),
  key: Schema.optionalKey(
    Schema.String.annotate({ description: "The secret behind hash. Another key gives other hashes." }).check(
      Schema.makeFilter((key) => key.length >= MIN_KEY_LENGTH || `expected at least ${MIN_KEY_LENGTH} characters`),
    ),
  ),
  fractionDigits: Schema.optionalKey(
    Schema.Array(FractionDigits).annotate({
      description:
        "The digits after the point in each column of a masked table that has MariaDB's old temporal format.",
    }),
  ),
}).check(
  Schema.makeFilter(
    ({ columns = [], unlisted = "keep" }) =>
      columns.length > 0 || unlisted !== "keep" || "expected at least one column",
  ),
  Schema.makeFilter(
    ({ columns = [], key }) => key !== undefined || columns.every((rule) => rule.with !== "hash") || "hash needs a key",
  ),
);

export type MaskOptions = typeof MaskOptions.Type;
export type Rule = typeof Rule.Type;
export type FractionDigits = typeof FractionDigits.Type;
