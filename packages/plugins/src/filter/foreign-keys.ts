/** Foreign keys between a kept and an excluded table. The replica has only one of the two, so it cannot have the key. */

import type { UnderstoodStatement } from "../api/index.ts";
import { analyze, editSql, type SqlEdit, type StatementChange, type TableName } from "../api/index.ts";
import { type Facts, foreignKeyNames, label } from "../names/index.ts";
import { type Filter, isKept, type Judgement, keepsRows } from "./sides.ts";

type ForeignKey = UnderstoodStatement["foreignKeys"][number];

const COMMA = 0x2c;
const OPENING = 0x28;
const NUMBERED = /_ibfk_\d+$/i;

export const foreignKeyAdvice = ({ verb }: UnderstoodStatement, { parent, cascades }: ForeignKey): string => {
  const otherwise =
    verb === "CREATE TABLE"
      ? "--drop, which makes the table without that foreign key"
      : "make its other changes on the replica by hand, and --drop";
  const caveat = cascades ? ". No format logs what the key's cascades change, so the replica will miss that" : "";
  return `Seed ${label(parent)} on the replica, include it and reload; or ${otherwise}${caveat}`;
};

const crosses = (filter: Filter, { table, parent }: ForeignKey): boolean =>
  filter.memory.key("table", parent) !== filter.memory.key("table", table) && !keepsRows(filter, parent);

/** A CREATE TABLE without its foreign keys to excluded tables; undefined if anything else in it is in doubt too. */
export const withoutCrossingKeys = (
  filter: Filter,
  change: StatementChange,
  statement: UnderstoodStatement,
  isFine: (rest: UnderstoodStatement) => boolean,
): StatementChange | undefined => {
  const keys = statement.verb === "CREATE TABLE" ? statement.foreignKeys.filter((key) => crosses(filter, key)) : [];
  if (keys.length === 0) return undefined;
  const { sql } = change;
  const edits: SqlEdit[] = [];
  /** Where the list of columns and keys starts, once the keys at its head are cut. */
  let head = -1;
  for (const key of keys) {
    let { start, end } = key;
    if (sql[start - 1] === OPENING || start === head) {
      end = sql.indexOf(COMMA, end) + 1;
      head = end;
    } else if (sql[start - 1] === COMMA) start--;
    if (end < start) return undefined;
    edits.push({ start, end, bytes: Buffer.from(" ") });
  }
  // The operator may have made it by hand already.
  const at = statement.conditionAt;
  if (at !== undefined) edits.push({ start: at, end: at, bytes: Buffer.from(" IF NOT EXISTS ") });
  const cut = editSql(change, edits);
  const rest = analyze(cut, filter.context);
  return rest.kind !== "unknown" && isFine(rest) ? cut : undefined;
};

/** What the replica's table lacks once the statement's crossing keys are left out. Call it before `learn`. */
export const lacksAfter = (filter: Filter, statement: UnderstoodStatement): Facts["lacks"] => {
  const names = foreignKeyNames(filter.memory, statement);
  const keys = statement.foreignKeys.filter((key) => crosses(filter, key));
  if (!keys[0]) return undefined;
  const before = statement.verb === "ALTER TABLE" ? filter.memory.get("table", keys[0].table)?.lacks : undefined;
  const made = new Set(statement.parts.filter(({ kind }) => kind === "index").map(({ name }) => name));
  return {
    keys: [...(before?.keys ?? []), ...keys.map((key) => names[statement.foreignKeys.indexOf(key)] as string)],
    indexes: [...(before?.indexes ?? []), ...keys.flatMap(({ index }) => (index && !made.has(index) ? [index] : []))],
    renumbered: before?.renumbered === true || keys.some(({ name }) => name === undefined),
  };
};

const lists = (names: ReadonlyArray<string>, name: string): boolean =>
  names.some((each) => each.toLowerCase() === name.toLowerCase());

/** What the replica's table still lacks once the statement has dropped keys, or made them again. */
export const lacksWithout = (lacks: NonNullable<Facts["lacks"]>, { parts }: UnderstoodStatement): Facts["lacks"] => {
  const named = (index: boolean): string[] =>
    parts.filter(({ kind }) => (kind === "index") === index).map(({ name }) => name);
  return {
    ...lacks,
    keys: lacks.keys.filter((name) => !lists(named(false), name)),
    indexes: lacks.indexes.filter((name) => !lists(named(true), name)),
  };
};

/** Judges a kept statement that drops a key which the replica's table may not have. */
export const judgeDroppedKeys = (
  { memory }: Filter,
  { sql }: StatementChange,
  statement: UnderstoodStatement,
): Judgement => {
  for (const { kind, table, name, dropped } of statement.parts) {
    const lacks = dropped ? memory.get("table", table)?.lacks : undefined;
    if (!lacks) continue;
    const isLacking = lists(kind === "index" ? lacks.indexes : lacks.keys, name);
    // Without a comma, the statement does nothing else.
    if (isLacking && kind !== "index" && !sql.includes(COMMA)) return "drop";
    if (isLacking || (kind !== "index" && lacks.renumbered && NUMBERED.test(name))) {
      const why = `${label(table)} was made on the replica without a foreign key, so it may lack ${name} or call it otherwise`;
      return { doubt: `${why}. Make the change there by hand, and --drop` };
    }
  }
  return "keep";
};

/**
 * Adds IF EXISTS to the drop of a foreign key that is older than the feed, since a seeded replica lacks the keys to
 * excluded tables. MySQL has no such clause.
 */
export const allowForUnknownKeys = (
  filter: Filter,
  { sql }: StatementChange,
  { parts }: UnderstoodStatement,
): SqlEdit[] => {
  if (filter.context.flavour !== "mariadb" || filter.rules.keepsAll) return [];
  return parts
    .filter(({ kind, dropped, table, name, at }) => {
      if (kind !== "foreignKey" || !dropped) return false;
      const known = filter.memory.get("table", table)?.foreignKeys?.map((key) => key.name) ?? [];
      return !lists(known, name) && /KEY\s*$/i.test(sql.toString("latin1", Math.max(0, at.start - 32), at.start));
    })
    .map(({ at: { start } }) => ({ start, end: start, bytes: Buffer.from("IF EXISTS ") }));
};

/** Names a key by which the source refuses rows that a statement writes to `table`, and which the replica lacks. */
export const findUnsharedKey = (
  filter: Filter,
  table: TableName,
  operations: ReadonlyArray<string>,
): string | undefined => {
  const { memory } = filter;
  const describe = (child: TableName, parent: TableName): string =>
    `the foreign key from ${label(child)} to ${label(parent)}`;
  if (operations.some((operation) => operation !== "delete")) {
    const key = memory.get("table", table)?.foreignKeys?.find(({ parent }) => !keepsRows(filter, parent));
    if (key) return describe(table, key.parent);
  }
  if (operations.every((operation) => operation === "insert")) return undefined;
  // A cascade stops at a key further down, too.
  const parents = new Map([[memory.key("table", table), table]]);
  for (const [parentKey, parent] of parents) {
    for (const child of memory.dependents("table", parent)) {
      if (!keepsRows(filter, child)) return describe(child, parent);
      const keys = memory.get("table", child)?.foreignKeys ?? [];
      if (keys.some((key) => key.cascades && memory.key("table", key.parent) === parentKey)) {
        parents.set(memory.key("table", child), child);
      }
    }
  }
  return undefined;
};

export const warnOfKeys = (filter: Filter, { foreignKeys }: UnderstoodStatement): string[] =>
  foreignKeys
    .filter(({ table, parent }) => !isKept(filter, table) && isKept(filter, parent))
    .map(
      ({ table, parent }) =>
        `${label(table)}, which is excluded, has a foreign key to ${label(parent)}, which is kept: DELETE IGNORE and UPDATE IGNORE of that need binlog_format=ROW`,
    );
