/**
 * Finds the tables in queries and clauses. The source has already accepted the statement, so this follows only as much
 * of the grammar as decides what a name stands for, and passes over the rest.
 */

import { ProtocolError } from "../../bytes.ts";
import type { Role } from "../statement.ts";
import { type Name, words } from "./cursor.ts";
import { readTerm } from "./expression.ts";
import { addPart, KEY_WORDS, readKey } from "./keys.ts";
import type { Reader } from "./reader.ts";
import { type Draft, Scope } from "./scope.ts";
import { SelectList } from "./select-list.ts";

/** More than the parser of any server takes. */
const MAX_PARENTHESES = 50_000;

export const QUERY_STARTS = words("SELECT WITH VALUES TABLE");
const SET_OPERATORS = words("UNION EXCEPT INTERSECT MINUS");
const AFTER_SET_OPERATOR = words("SELECT WITH VALUES TABLE ALL DISTINCT (");
/** Reserved on every server, so none can be a column in a join condition. */
const CLAUSES = words("WHERE GROUP HAVING ORDER LIMIT INTO SET PROCEDURE UPDATE");
const AFTER_COLUMNS = words("FOR LOCK WITH ON");
const AFTER_TABLE = words(`ON USING FOR LOCK JOIN INNER CROSS LEFT RIGHT NATURAL STRAIGHT_JOIN USE FORCE IGNORE WITH`);
const INDEX_HINTS = words("USE FORCE IGNORE");
const POINT_PREFIXES = words("TIMESTAMP TRANSACTION DATE + -");
const NTH_VALUE_ENDS = words("OVER RESPECT IGNORE");

const seesClause = (reader: Reader): boolean => {
  const key = reader.key();
  if (SET_OPERATORS.has(key)) return AFTER_SET_OPERATOR.has(reader.key(1));
  if (key === "WINDOW") return reader.key(2) === "AS";
  if (key === "RETURNING") return reader.context.flavour !== "mysql";
  if (key === "OFFSET" || key === "FETCH") return reader.peek(1).kind === "number" || key === "FETCH";
  return CLAUSES.has(key);
};

export const seesWith = (reader: Reader): boolean =>
  reader.key() === "WITH" && reader.seesName(1) && (reader.key(1) === "RECURSIVE" || /^(AS|\()$/.test(reader.key(2)));

export const readGroup = (reader: Reader, scope: Scope): void => reader.enclosed(() => readClauses(reader, scope));

const readDerivedTable = (reader: Reader, scope: Scope): void =>
  reader.enclosed(() => readNamingQuery(reader, scope, "table"));

/** Gives the scope in which the common table expressions are known. */
export const readWith = (reader: Reader, outer: Scope): Scope => {
  reader.expect("WITH");
  const recursive = reader.accept("RECURSIVE");
  let scope = new Scope(true, outer);
  do {
    const name = reader.name();
    reader.commonTables.add(name.text);
    reader.skipEnclosed();
    reader.expect("AS");
    readDerivedTable(reader, scope);
    // Unless it is recursive, its own name and later ones still mean real tables inside it.
    if (!recursive) scope = new Scope(true, scope);
    scope.commonTables.add(reader.commonTableKey(name.text));
    if (reader.accept("CYCLE")) reader.skipTo("RESTRICT");
    reader.accept("RESTRICT");
  } while (reader.accept(","));
  return scope;
};

/** A point in time, which an alias may follow with nothing between. */
const readPoint = (reader: Reader, scope: Scope): void => {
  do {
    reader.skipAll(POINT_PREFIXES);
    const interval = reader.accept("INTERVAL");
    if (reader.key() !== "(") readTerm(reader, scope);
    if (reader.key() === "(") readGroup(reader, scope);
    while (reader.peek().kind === "string") reader.take();
    if (interval) reader.take();
  } while (reader.key() === "+" || reader.key() === "-");
};

const readPeriod = (reader: Reader, scope: Scope): void => {
  if (reader.accept("FOR", "PORTION", "OF")) reader.name();
  else if (!reader.accept("FOR", "SYSTEM_TIME") || reader.accept("ALL")) return;
  const range = !reader.accept("AS", "OF");
  for (let point = 0; point < (range ? 2 : 1); point++) {
    // FROM and TO, or BETWEEN and AND.
    if (range) reader.take();
    readPoint(reader, scope);
  }
};

const readAlias = (reader: Reader): Name | undefined => {
  const announced = reader.accept("AS") || reader.accept("=");
  if (!announced && (!reader.seesName() || AFTER_TABLE.has(reader.key()) || seesClause(reader))) return undefined;
  if (!announced && reader.sees("BEFORE", "SYSTEM_TIME")) return undefined;
  const alias = reader.name();
  reader.addAlias(alias);
  return alias;
};

/** Reads what may follow the name of a table: partitions, a period, an alias and index hints. */
export const readNamedTable = (reader: Reader, scope: Scope, role: Role, path: Name[]): Draft => {
  if (reader.accept("PARTITION")) reader.skipEnclosed();
  readPeriod(reader, scope);
  const reference = reader.source(scope, role, path, readAlias(reader));
  while (reader.acceptAny(INDEX_HINTS)) {
    reader.skipTo("(");
    reader.enclosed(() => {
      const index = { kind: "index", table: reference, dropped: false } as const;
      while (reader.seesName() || reader.accept(",")) if (reader.seesName()) addPart(reader, index, reader.name());
    });
    if (reader.key() === "," && INDEX_HINTS.has(reader.key(1))) reader.take();
  }
  return reference;
};

const readTable = (reader: Reader, scope: Scope): void => {
  // ODBC's { OJ a LEFT JOIN b ON ... }
  if (reader.accept("{")) reader.name();
  if (reader.accept("DUAL")) return;
  if (reader.sees("JSON_TABLE", "(") || reader.sees("LATERAL", "(")) {
    reader.take();
    readDerivedTable(reader, scope);
  } else if (reader.key() !== "(") {
    readNamedTable(reader, scope, reader.queryRole, reader.path());
    return;
  } else if (QUERY_STARTS.has(reader.key(1))) readDerivedTable(reader, scope);
  else reader.enclosed(() => readTables(reader, scope));
  readPeriod(reader, scope);
  const alias = readAlias(reader);
  if (!alias) return;
  scope.add(reader.fold(alias.text), { reference: undefined, aliased: true });
  reader.skipEnclosed();
};

type Stop = (reader: Reader) => boolean;

/** What a query gives the names of its columns to. */
type Named = "table" | "view";

/** Where a walk is, inside one pair of parentheses. */
interface Level {
  readonly start: Scope;
  /** `start`, with the common table expressions of this level. */
  outer: Scope;
  scope: Scope;
  place: "columns" | "tables" | "other";
  /** Set until the first SELECT, which alone gives the names. */
  named: Named | undefined;
  list: SelectList | undefined;
}

const levelIn = (scope: Scope, place: Level["place"], named: Named | undefined): Level => ({
  start: scope,
  outer: scope,
  scope,
  place,
  named,
  list: undefined,
});

const seesEndOfList = (reader: Reader): boolean =>
  (reader.key() === "FROM" && !seesNthValue(reader)) ||
  AFTER_COLUMNS.has(reader.key()) ||
  (seesClause(reader) && reader.previous !== "WITHIN");

const readLockedTables = (reader: Reader, scope: Scope): void => {
  do {
    reader.qualifier(scope, reader.path());
    reader.accept(".", "*");
  } while (reader.accept(","));
};

/** Reads one clause word, table or term, other than a parenthesis. */
const step = (reader: Reader, level: Level): void => {
  const key = reader.key();
  const { scope, place } = level;
  if (level.list && key === ",") level.list.endEntry();
  else if (level.list && seesEndOfList(reader)) {
    level.list.endEntry();
    level.list = undefined;
  }
  if (key === "WITH" && seesWith(reader)) {
    level.outer = readWith(reader, level.start);
    level.scope = level.outer;
  } else if (key === "SELECT" || key === "TABLE") {
    reader.take();
    reader.sawQuery = true;
    level.scope = new Scope(true, level.outer);
    level.place = key === "SELECT" ? "columns" : "tables";
    if (key === "TABLE") readTable(reader, level.scope);
    else if (level.named) level.list = new SelectList(reader, level.named === "view");
    level.named = undefined;
  } else if (key === "FROM" && place === "columns" && !seesNthValue(reader)) {
    reader.take();
    level.place = "tables";
    readTable(reader, scope);
  } else if (place === "tables" && (key === "," || key === "JOIN" || key === "STRAIGHT_JOIN")) {
    reader.take();
    readTable(reader, scope);
  } else if (key === "JOIN") reader.fail("a table before JOIN");
  else if (key === "FOR" && (reader.accept("FOR", "UPDATE", "OF") || reader.accept("FOR", "SHARE", "OF"))) {
    level.place = "other";
    readLockedTables(reader, scope);
  } else if (reader.subject && !scope.isQuery && KEY_WORDS.has(key)) readKey(reader, reader.subject);
  else if (place === "tables" && seesClause(reader)) {
    reader.take();
    level.place = "other";
  } else readTerm(reader, scope);
};

/** Keeps its own stack, since generated SQL nests parentheses deeper than calls can go. */
const walk = (reader: Reader, first: Level, stop: Stop | undefined): void => {
  const enclosing: Level[] = [];
  let level = first;
  for (;;) {
    const closes = reader.ended || reader.key() === ")";
    if (closes || (enclosing.length === 0 && stop?.(reader))) {
      level.list?.endEntry();
      const around = enclosing.pop();
      if (!around) return;
      reader.expect(")");
      level = around;
    } else if (reader.key() === "(") {
      if (enclosing.push(level) > MAX_PARENTHESES)
        throw new ProtocolError(`it nests more than ${MAX_PARENTHESES} deep`);
      reader.take();
      level = levelIn(level.scope, "other", level.named);
    } else step(reader, level);
  }
};

const seesNthValue = (reader: Reader): boolean =>
  reader.previous === ")" && /^(FIRST|LAST)$/.test(reader.key(1)) && NTH_VALUE_ENDS.has(reader.key(2));

/** Reads expressions, clauses and queries up to `stop`, a closing parenthesis or the end of the statement. */
export const readClauses = (reader: Reader, scope: Scope, stop?: Stop): void =>
  walk(reader, levelIn(scope, "other", undefined), stop);

/** The same, where the first select list gives columns their names. */
export const readNamingQuery = (reader: Reader, scope: Scope, named: Named, stop?: Stop): void =>
  walk(reader, levelIn(scope, "other", named), stop);

/** The same, starting at a list of tables and joins. */
export const readTables = (reader: Reader, scope: Scope, stop?: Stop): void => {
  readTable(reader, scope);
  walk(reader, levelIn(scope, "tables", undefined), stop);
};
