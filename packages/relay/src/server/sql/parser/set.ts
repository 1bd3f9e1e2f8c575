/** SET in all its forms, each reduced to assignments of variables. */

import type { Cursor } from "./cursor.ts";
import { literal, parseExpression, parseSystemVariable, parseUserVariable } from "./expression.ts";
import type { Assignment, Expression, Statement, SystemVariable, VariableScope } from "./syntax.ts";

const NEEDS_A_SERVER = ["PASSWORD", "ROLE", "DEFAULT ROLE", "STATEMENT", "RESOURCE GROUP"];

const variable = (name: string, scope: VariableScope): SystemVariable => ({ kind: "systemVariable", name, scope });

export const parseSet = (cursor: Cursor): Statement => {
  if (cursor.acceptOne(...NEEDS_A_SERVER)) throw cursor.unsupported();
  let scope: VariableScope = "session";
  const assignments = cursor.list((): Assignment[] => {
    // A scope holds for the names that follow it, up to the next one.
    if (cursor.acceptOne("GLOBAL", "PERSIST", "PERSIST_ONLY")) scope = "global";
    else if (cursor.acceptOne("SESSION", "LOCAL")) scope = "session";
    if (cursor.accept("TRANSACTION")) return cursor.list(() => parseCharacteristic(cursor, scope));
    if (cursor.acceptOne("NAMES", "CHARACTER SET", "CHAR SET", "CHARSET")) return parseCharacterSet(cursor);
    return [parseAssignment(cursor, scope)];
  });
  return { kind: "set", assignments: assignments.flat() };
};

const parseAssignment = (cursor: Cursor, scope: VariableScope): Assignment => {
  const { kind } = cursor.peek();
  if (kind === "variable") {
    const target = parseUserVariable(cursor);
    cursor.expect("=", ":=");
    return { target, value: parseExpression(cursor) };
  }
  const target = kind === "systemVariable" ? parseSystemVariable(cursor) : variable(cursor.name().toLowerCase(), scope);
  cursor.expect("=", ":=");
  if (cursor.accept("DEFAULT")) return { target, value: undefined };
  // A bare word stands for itself here: `SET autocommit = ON`.
  const first = cursor.peek();
  const value = parseExpression(cursor);
  return { target, value: value.kind === "column" ? literal(cursor.valueOf(first)) : value };
};

const parseCharacterSet = (cursor: Cursor): Assignment[] => {
  const nameOrDefault = (): Expression | undefined =>
    cursor.accept("DEFAULT") ? undefined : literal(cursor.name().toLowerCase());
  const value = nameOrDefault();
  const assignments = ["client", "connection", "results"].map(
    (side): Assignment => ({ target: variable(`character_set_${side}`, "session"), value }),
  );
  if (!cursor.accept("COLLATE")) return assignments;
  return [...assignments, { target: variable("collation_connection", "session"), value: nameOrDefault() }];
};

const parseCharacteristic = (cursor: Cursor, scope: VariableScope): Assignment => {
  const phrase = cursor.expect("ISOLATION LEVEL", "READ ONLY", "READ WRITE");
  if (phrase !== "ISOLATION LEVEL") {
    return { target: variable("transaction_read_only", scope), value: literal(BigInt(phrase === "READ ONLY")) };
  }
  const level = cursor.expect("READ UNCOMMITTED", "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE");
  return { target: variable("transaction_isolation", scope), value: literal(level.replace(" ", "-")) };
};
