/** Statements that write rows. Each reader starts after the statement's first word. */

import type { Operation } from "../statement.ts";
import { type Name, words } from "./cursor.ts";
import { QUERY_STARTS, readClauses, readNamedTable, readTables } from "./query.ts";
import type { Reader, Summary } from "./reader.ts";
import type { Scope } from "./scope.ts";

/** The servers join at most 61 tables. */
const MAX_TARGETS = 64;

const MODIFIERS = words("LOW_PRIORITY HIGH_PRIORITY DELAYED IGNORE");
const DELETE_MODIFIERS = words("LOW_PRIORITY QUICK IGNORE");
const AFTER_ASSIGNMENT = words(", WHERE ORDER LIMIT RETURNING");

const readModifiers = (reader: Reader, modifiers: ReadonlySet<string>): void => {
  while (reader.acceptAny(modifiers)) reader.details.ignoresErrors ||= reader.previous === "IGNORE";
};

const readTarget = (reader: Reader, scope: Scope): void => {
  reader.source(scope, "changes", reader.path(), undefined);
  if (reader.accept("PARTITION")) reader.skipEnclosed();
};

export const readInsert = (reader: Reader, scope: Scope, verb: string): Summary => {
  readModifiers(reader, MODIFIERS);
  reader.accept("INTO");
  readTarget(reader, scope);
  let updates = verb === "REPLACE";
  readClauses(reader, scope, () => {
    if (reader.key() === "ON" && reader.sees("ON", "DUPLICATE", "KEY")) updates = true;
    // MySQL's `VALUES (...) AS new (a, b)` would look like a call.
    if (reader.key() === "AS" && reader.previous === ")" && reader.key(2) === "(" && !QUERY_STARTS.has(reader.key(3))) {
      reader.take();
      reader.take();
    }
    return false;
  });
  return { kind: "data", verb, operations: updates ? ["insert", "update"] : ["insert"] };
};

export const readLoad = (reader: Reader, scope: Scope): Summary => {
  reader.skipTo("INTO", "REPLACE");
  reader.details.ignoresErrors ||= reader.previous === "IGNORE";
  const operations: Operation[] = reader.accept("REPLACE") ? ["insert", "update"] : ["insert"];
  reader.expect("INTO");
  reader.expect("TABLE");
  readTarget(reader, scope);
  reader.skipTo("(", "SET");
  // CHARACTER SET and its name come before the columns.
  if (reader.previous === "CHARACTER" && reader.accept("SET")) reader.skipTo("(", "SET");
  readClauses(reader, scope);
  return { kind: "data", verb: "LOAD DATA", operations };
};

export const readUpdate = (reader: Reader, scope: Scope): Summary => {
  readModifiers(reader, MODIFIERS);
  readTables(reader, scope, () => reader.key() === "SET");
  reader.expect("SET");
  let anyTable = false;
  do {
    const table = reader.path().slice(0, -1);
    if (table.length === 0) anyTable = true;
    else {
      const sources = reader.sources(scope, table);
      if (sources.length === 0) reader.fail("a column of one of the statement's tables");
      for (const { reference } of sources) reader.markChanged(reference);
      reader.qualifier(scope, table);
    }
    readClauses(reader, scope, () => AFTER_ASSIGNMENT.has(reader.key()));
  } while (reader.accept(","));
  if (anyTable) for (const { reference } of [...scope.sources.values()].flat()) reader.markChanged(reference);
  readClauses(reader, scope);
  return { kind: "data", verb: "UPDATE", operations: ["update"] };
};

/** A target of a DELETE from several tables is an alias, or else a table's name in its own right. */
const settleTarget = (reader: Reader, scope: Scope, path: Name[]): void => {
  const sources = reader.sources(scope, path);
  if (sources.length === 0) reader.fail("the tables to delete from among the statement's tables");
  const aliases = sources.filter(({ aliased }) => aliased);
  for (const { reference } of aliases) reader.markChanged(reference);
  if (aliases.length > 0) reader.qualifier(scope, path);
  else reader.refer("table", "changes", path);
};

export const readDelete = (reader: Reader, scope: Scope): Summary => {
  readModifiers(reader, DELETE_MODIFIERS);
  const from = reader.accept("FROM") || reader.accept("HISTORY", "FROM");
  const targets: Name[][] = [];
  do {
    targets.push(reader.path());
    reader.accept(".", "*");
    if (targets.length > MAX_TARGETS) reader.fail(`at most ${MAX_TARGETS} tables to delete from`);
  } while (reader.accept(","));
  if (from && targets.length === 1 && reader.key() !== "USING") {
    readNamedTable(reader, scope, "changes", targets[0] as Name[]);
    readClauses(reader, scope);
  } else {
    reader.expect(from ? "USING" : "FROM");
    readTables(reader, scope);
    for (const target of targets) settleTarget(reader, scope, target);
  }
  return { kind: "data", verb: "DELETE", operations: ["delete"] };
};

/** A server logs a function that wrote something, when the statement around it wrote nothing, as `SELECT db.f(...)`. */
export const readLoggedCall = (reader: Reader, scope: Scope): Summary => {
  reader.refer("routine", "changes", reader.path().slice(0, 2));
  reader.enclosed(() => readClauses(reader, scope));
  return { kind: "call", verb: "SELECT" };
};
