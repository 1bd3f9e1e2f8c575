/** Fits the rules for a table to the columns that the source says it has, and applies them to rows. */

import { type Cell, type Column, makeCell, type Row, type RowImage, type TableMap } from "../api/index.ts";
import { hashFor } from "./hash.ts";
import type { Keyed } from "./keyed.ts";
import type { FractionDigits, Rule } from "./options.ts";

export interface Plan {
  /** The source's, with what the options add to it. */
  readonly definition: TableMap;
  /** Throws an error that says why, and quotes no value, if the row cannot be masked. */
  mask(row: Row): Row;
}

/** A cell that stands in for every value, or the way to make one for each. */
type Replacement = Cell | ((cell: Cell) => Cell);

const STRING_TYPES: ReadonlyArray<Column["type"]> = ["char", "varchar", "blob"];

/** MariaDB's hidden column behind a UNIQUE key on long values. It holds an unkeyed hash, against which to test guesses. */
const isKeyHash = ({ name, type, length }: Column): boolean =>
  type === "integer" && length === 8 && /^DB_ROW_HASH_\d+$/.test(name ?? "");

const identify = (columns: ReadonlyArray<Column>, choice: string | number): Column => {
  const found =
    typeof choice === "number"
      ? columns[choice - 1]
      : (columns.find(({ name }) => name === choice) ??
        columns.find(({ name }) => name?.toLowerCase() === choice.toLowerCase()));
  if (found) return found;
  if (typeof choice === "string" && columns[0]?.name === undefined) {
    throw new Error(
      `the source did not log column names, so ${choice} cannot be found; give its position, or set binlog_row_metadata=FULL`,
    );
  }
  throw new Error(`the table has no column ${choice}`);
};

const replacementFor = (column: Column, rule: Rule, isKey: boolean, keyed: Keyed): Replacement => {
  const how = rule.with;
  if (isKey && how !== "hash")
    throw new Error(`column ${rule.column} is in the primary key, which only hash keeps distinct`);
  if (how === null || how === "null") return makeCell(column, null);
  if (typeof how === "object" && "hex" in how) return makeCell(column, Buffer.from(how.hex, "hex"));
  const isString = STRING_TYPES.includes(column.type);
  if (isString && column.charset === undefined) {
    throw new Error(`the source did not log the character set of column ${rule.column}; add charset to its rule`);
  }
  if (how !== "hash") return makeCell(column, isString || column.type === "json" ? String(how.constant) : how.constant);
  const hash = hashFor(column, keyed);
  return (cell: Cell): Cell => (cell.bytes === null ? cell : makeCell(column, hash(cell)));
};

/** Throws an error that says why if a rule does not fit. */
export const makePlan = (
  logged: TableMap,
  rules: ReadonlyArray<Rule>,
  fractions: ReadonlyArray<FractionDigits>,
  keyed: Keyed,
): Plan => {
  const columns = [...logged.columns];
  for (const { column: choice, digits } of fractions) {
    const column = identify(columns, choice);
    if (column.oldFormat) columns[column.index] = { ...column, scale: column.scale ?? digits };
  }
  const replacements = new Map<number, Replacement>();
  for (const rule of rules) {
    const found = identify(columns, rule.column);
    if (replacements.has(found.index)) continue;
    const column = { ...found, charset: found.charset ?? rule.charset?.toLowerCase().replace(/^utf8$/, "utf8mb3") };
    columns[column.index] = column;
    const isKey = logged.primaryKey?.includes(column.index) ?? false;
    replacements.set(column.index, replacementFor(column, rule, isKey, keyed));
  }
  // A replica computes it anew, and needs it only to find a row that has no primary key.
  if (logged.primaryKey?.length) {
    for (const column of columns.filter(isKeyHash)) replacements.set(column.index, makeCell(column, 0n));
  }

  const maskImage = (image: RowImage, isInsert: boolean): RowImage => {
    const masked = [...image];
    for (const [index, replacement] of replacements) {
      const cell = image[index];
      if (typeof replacement === "function") masked[index] = cell && replacement(cell);
      // A column that an insert leaves out would take its default on the replica, and later not match.
      else if (cell || isInsert) masked[index] = replacement;
    }
    return masked;
  };
  return {
    definition: { ...logged, columns },
    mask: ({ before, after }: Row): Row => ({
      before: before && maskImage(before, false),
      after: after && maskImage(after, !before),
    }),
  };
};
