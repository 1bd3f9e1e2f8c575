/**
 * Finds the tables in queries and clauses. The source has already accepted the statement, so this follows only as much
 * of the grammar as decides what a name stands for, and passes over the rest.
 */

import type { Role } from "../statement.ts";
import { type Name, words } from "./cursor.ts";
import { readTerm } from "./expression.ts";
import type { Reader } from "./reader.ts";
import { type Draft, Scope } from "./scope.ts";

export const QUERY_STARTS = words("SELECT WITH VALUES TABLE");
const SET_OPERATORS = words("UNION EXCEPT INTERSECT MINUS");
const AFTER_SET_OPERATOR = words("SELECT WITH VALUES TABLE ALL DISTINCT (");
/** Reserved on every server, so none can be a column in a join condition. */
const CLAUSES = words("WHERE GROUP HAVING ORDER LIMIT INTO SET PROCEDURE UPDATE");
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
    readGroup(reader, scope);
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
    reader.skipEnclosed();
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
    readGroup(reader, scope);
  } else if (reader.key() !== "(") {
    readNamedTable(reader, scope, reader.queryRole, reader.path());
    return;
  } else if (QUERY_STARTS.has(reader.key(1))) readGroup(reader, scope);
  else reader.enclosed(() => readTables(reader, scope));
  readPeriod(reader, scope);
  const alias = readAlias(reader);
  if (!alias) return;
  scope.add(reader.fold(alias.text), { reference: undefined, aliased: true });
  reader.skipEnclosed();
};

type Stop = (reader: Reader) => boolean;

const walk = (reader: Reader, start: Scope, stop: Stop | undefined, startsInTables: boolean): void => {
  let outer = start;
  let scope = start;
  let place: "columns" | "tables" | "other" = startsInTables ? "tables" : "other";
  while (!reader.ended && reader.key() !== ")" && !stop?.(reader)) {
    const key = reader.key();
    if (key === "(") readGroup(reader, scope);
    else if (key === "WITH" && seesWith(reader)) {
      outer = readWith(reader, start);
      scope = outer;
    } else if (key === "SELECT" || key === "TABLE") {
      reader.take();
      reader.sawQuery = true;
      scope = new Scope(true, outer);
      place = key === "SELECT" ? "columns" : "tables";
      if (key === "TABLE") readTable(reader, scope);
    } else if (key === "FROM" && place === "columns" && !seesNthValue(reader)) {
      reader.take();
      place = "tables";
      readTable(reader, scope);
    } else if (place === "tables" && (key === "," || key === "JOIN" || key === "STRAIGHT_JOIN")) {
      reader.take();
      readTable(reader, scope);
    } else if (key === "JOIN") reader.fail("a table before JOIN");
    else if (key === "REFERENCES") {
      reader.take();
      reader.object("table", "needs", reader.subject);
    } else if (place === "tables" && seesClause(reader)) {
      reader.take();
      place = "other";
    } else readTerm(reader, scope);
  }
};

const seesNthValue = (reader: Reader): boolean =>
  reader.previous === ")" && /^(FIRST|LAST)$/.test(reader.key(1)) && NTH_VALUE_ENDS.has(reader.key(2));

/** Reads expressions, clauses and queries up to `stop`, a closing parenthesis or the end of the statement. */
export const readClauses = (reader: Reader, scope: Scope, stop?: Stop): void => walk(reader, scope, stop, false);

/** The same, starting at a list of tables and joins. */
export const readTables = (reader: Reader, scope: Scope, stop?: Stop): void => {
  readTable(reader, scope);
  walk(reader, scope, stop, true);
};
