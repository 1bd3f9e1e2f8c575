/** Works out once what becomes of each column of a table, and applies that to its rows. */

import {
  type Cell,
  type Column,
  makeCell,
  type Row,
  type RowImage,
  type RowsChange,
  type TableMap,
} from "../api/index.ts";
import { namesPattern } from "./copying.ts";
import { codeFor } from "./fit.ts";
import type { Keyed } from "./keyed.ts";
import type { Rule } from "./options.ts";
import { label, type Names, type Policy, ruleId } from "./policy.ts";
import { isOnWholeTable, type Mark, type Table } from "./state.ts";
import { isString, widen, widenedHash } from "./widening.ts";

export interface Masking {
  /** Throws an error that says why, and quotes no value, if a row cannot be masked. */
  mask(change: RowsChange): ReadonlyArray<RowsChange>;
}

export interface MaskPlan {
  /** What to remember of the table once it has had these rows. */
  readonly table: Table;
  readonly rows: Masking | "pass" | "drop";
  /** Finds the names of its marked columns in a statement. */
  readonly markedNames?: RegExp | undefined;
}

/** A cell that stands in for every value, or the way to make one for each. Undefined leaves the column out. */
type Replacement = Cell | ((cell: Cell) => Cell) | undefined;

/** MariaDB's hidden column behind a UNIQUE key on long values. It holds an unkeyed hash, against which to test guesses. */
const isKeyHash = ({ name, type, length }: Column): boolean =>
  type === "integer" && length === 8 && /^DB_ROW_HASH_\d+$/.test(name ?? "");

const nameOf = ({ name, index }: Column): string | number => name ?? index + 1;

const identify = (columns: ReadonlyArray<Column>, choice: string | number): Column => {
  const found =
    typeof choice === "number"
      ? columns[choice - 1]
      : columns.find(({ name }) => name?.toLowerCase() === choice.toLowerCase());
  if (found) return found;
  if (typeof choice === "string" && columns[0]?.name === undefined) {
    throw new Error(
      `the source did not log column names, so ${choice} cannot be found; give its position, or set binlog_row_metadata=FULL`,
    );
  }
  throw new Error(`the table has no column ${choice}`);
};

const fixedFor = (column: Column, how: Exclude<Rule["with"], "hash">): Cell => {
  if (how === null || how === "null") return makeCell(column, null);
  if ("hex" in how) return makeCell(column, Buffer.from(how.hex, "hex"));
  return makeCell(column, isString(column.type) || column.type === "json" ? String(how.constant) : how.constant);
};

const copyError = ({ origin, name, index }: Mark, names: Names): Error => {
  const from = origin ? `${label(origin)}${origin.column ? `.${origin.column}` : ""}` : "another table";
  const column = name ?? (index === undefined ? undefined : `column ${index + 1}`);
  const entry = name === undefined ? label(names) : `${label(names)}.${name}`;
  return new Error(
    `${column ?? "it"} may hold a copy of ${from}, which is masked. Give ${column ? "that column a rule" : "it rules of its own"} and reload; if it holds no such values, list ${entry} in keep`,
  );
};

/** `definition` is the source's, with what the options add to it. */
const maskWith = (definition: TableMap, byColumn: ReadonlyMap<number, Replacement>): Masking => {
  const replacements = [...byColumn];
  const leavesOut = replacements.some(([, replacement]) => replacement === undefined);
  const maskImage = (image: RowImage, isInsert: boolean, before?: RowImage, maskedBefore?: RowImage): RowImage => {
    const masked = image.slice();
    for (const [index, replacement] of replacements) {
      const cell = image[index];
      if (typeof replacement !== "function") {
        // A column that an insert leaves out would take its default on the replica, and later not match.
        if (cell || isInsert) masked[index] = replacement;
      } else if (cell?.bytes) {
        // Most updates leave a masked value as it is, and its hash is the costliest step.
        const isUnchanged = !cell.partial && before?.[index]?.bytes?.equals(cell.bytes);
        masked[index] = isUnchanged ? maskedBefore?.[index] : replacement(cell);
      }
    }
    return masked;
  };
  const maskRow = ({ before, after }: Row): Row => {
    const masked = before && maskImage(before, false);
    return { before: masked, after: after && maskImage(after, !before, before, masked) };
  };
  const hasContent = ({ before, after }: Row): boolean => {
    if (before && !before.some(Boolean))
      throw new Error("it finds its rows by a column that is computed from a masked one; give that a rule");
    return !before || !after || after.some(Boolean);
  };
  const replacers = definition.columns.map(({ index }) => {
    const replacement = byColumn.get(index);
    if (typeof replacement !== "function") return replacement && ((): Cell => replacement);
    return (cell: Cell): Cell => (cell.bytes ? replacement(cell) : cell);
  });
  return {
    mask(change): ReadonlyArray<RowsChange> {
      const whole = leavesOut ? undefined : change.withCells(replacers, definition);
      if (whole) return [whole];
      const rows = change.rows(definition).map(maskRow);
      return change.withRows(leavesOut ? rows.filter(hasContent) : rows, definition);
    },
  };
};

/** The columns that neither have a mask nor are listed in `keep`. */
const unlistedOf = (table: Table, names: Names, left: ReadonlyArray<Column>, policy: Policy): ReadonlyArray<Column> => {
  if (policy.unlisted === "keep") return [];
  const earlier = table.marks.filter(({ kind }) => kind === "unlisted");
  return left.filter(({ index }) => {
    const name = table.layout?.[index]?.name;
    if (table.layout?.[index]?.hidden) return false;
    const wasListed = (mark: Mark): boolean =>
      isOnWholeTable(mark) ? policy.keeps(mark.origin ?? names, name) : (mark.index ?? index) !== index;
    return !policy.keeps(names, name) || !earlier.every(wasListed);
  });
};

const unlistedError = (table: Table, names: Names, columns: ReadonlyArray<Column>, policy: Policy): Error => {
  const shown = columns.map(({ index }) => table.layout?.[index]?.name ?? index + 1).join(", ");
  const origin = table.marks.find(({ kind }) => kind === "unlisted")?.origin;
  const earlier = origin
    ? `, also under its earlier name ${label(origin)}${origin.column ? `.${origin.column}` : ""}`
    : "";
  const nameless = table.layout?.[0]?.name === undefined && policy.share(names) === "some";
  return new Error(
    `${columns.length === 1 ? `column ${shown} is` : `columns ${shown} are`} not listed${policy.unlisted === "null" ? ", and cannot be NULL" : ""}. ` +
      `Give each a rule, or list it in keep${earlier}, and reload${nameless ? ". keep finds a column only with binlog_row_metadata=FULL" : ""}`,
  );
};

/** Takes a table that was fitted to `logged`. Throws an error that says why if its rows cannot pass. */
export const makeMaskPlan = (
  table: Table,
  names: Names,
  logged: TableMap,
  policy: Policy,
  keyed: Keyed,
  flavour: string,
): MaskPlan => {
  const columns = [...logged.columns];
  for (const rule of policy.rulesFor(names))
    if (typeof rule.column === "string" && !table.settled.includes(ruleId(rule))) identify(columns, rule.column);
  const copy = table.marks.find(({ kind }) => kind === "copied");
  const isListed = policy.unlisted === "keep" || policy.share(names) !== "none";
  if (copy && isListed) throw copyError(copy, names);
  for (const { column: choice, digits } of policy.fractionsFor(names)) {
    const column = identify(columns, choice);
    if (column.oldFormat) columns[column.index] = { ...column, scale: column.scale ?? digits };
  }

  const replacements = new Map<number, Replacement>();
  const isKey = ({ index }: Column): boolean => logged.primaryKey?.includes(index) ?? false;
  const place = (mark: Mark, rule: Rule): Mark => {
    const found = identify(
      columns,
      typeof rule.column === "string" ? (mark.name ?? rule.column) : (mark.index ?? columns.length) + 1,
    );
    const charset = found.charset ?? (mark.charset ?? rule.charset)?.toLowerCase().replace(/^utf8$/, "utf8mb3");
    const column = { ...found, charset };
    columns[column.index] = column;
    const how = rule.with;
    if (isKey(column) && how !== "hash")
      throw new Error(`column ${nameOf(column)} is in the primary key, which only hash keeps distinct`);
    if (
      isString(column.type) &&
      charset === undefined &&
      (how === "hash" || (typeof how === "object" && how && "constant" in how))
    ) {
      throw new Error(`the source did not log the character set of column ${nameOf(column)}; add charset to its rule`);
    }
    if (how !== "hash") {
      replacements.set(column.index, fixedFor(column, how));
      return { ...mark, hashedAs: undefined };
    }
    const code = codeFor(
      names.database,
      names.name,
      mark.hashedAs,
      column.type,
      column.length,
      column.scale,
      column.labels,
    );
    const hashedAs =
      widen(mark.hashedAs, column) ?? (table.empty || policy.confirms(code) ? widen(undefined, column) : undefined);
    if (!hashedAs) {
      throw new Error(
        `column ${nameOf(column)} has a new type, in which it cannot keep its hashes. Add ${code} to confirm and reload, and copy the table to the replica again`,
      );
    }
    const hash = widenedHash(column, hashedAs, keyed);
    replacements.set(column.index, (cell) => makeCell(column, hash(cell)));
    return { ...mark, hashedAs };
  };
  const marks = table.marks.map((mark) => (mark.rule ? place(mark, mark.rule) : mark));

  // The replica computes these itself, from the masked values.
  const isMasked = replacements.size > 0;
  for (const column of columns.filter(({ index }) => !replacements.has(index))) {
    const isDerived = marks.some(({ kind, index }) => kind === "derived" && index === column.index);
    if (isDerived && isKey(column))
      throw new Error(
        `column ${nameOf(column)} is in the primary key, and is computed from a masked one; give it a rule`,
      );
    if (isDerived || (isMasked && flavour === "mysql" && table.layout?.[column.index]?.hidden))
      replacements.set(column.index, undefined);
  }

  const isBlankable = (column: Column): boolean => isKeyHash(column) && !!logged.primaryKey?.length;
  const left = columns.filter((column) => !replacements.has(column.index) && !isBlankable(column));
  const unlisted = unlistedOf(table, names, left, policy);
  const isWhollyUnlisted =
    !isMasked &&
    unlisted.length > 0 &&
    unlisted.length >= left.filter(({ index }) => !table.layout?.[index]?.hidden).length;
  const stuck = policy.unlisted === "halt" ? unlisted : unlisted.filter(({ nullable }) => !nullable);
  const after = { ...table, marks, empty: undefined, withheld: undefined };
  const mayWithhold =
    policy.unlisted === "null" && isWhollyUnlisted && (policy.share(names) === "none" || table.withheld);
  if (mayWithhold && (stuck.length > 0 || table.withheld)) return { table: { ...after, withheld: true }, rows: "drop" };
  if (stuck.length > 0) throw unlistedError(table, names, stuck, policy);
  for (const column of unlisted) replacements.set(column.index, makeCell(column, null));
  if (replacements.size === 0) return { table: after, rows: "pass" };

  // A replica computes it anew, and needs it only to find a row that has no primary key.
  for (const column of columns.filter(isBlankable)) replacements.set(column.index, makeCell(column, 0n));
  return { table: after, markedNames: namesPattern(after), rows: maskWith({ ...logged, columns }, replacements) };
};
