/** Decides who answers a statement that the relay can parse. */

import type { Expression, Select, ShowVariables, Statement } from "../sql/index.ts";
import * as Names from "./names.ts";

export type Route =
  /** The relay answers. */
  | "local"
  /** The relay answers, and the server is sent the statement once a session there is opened. */
  | "deferred"
  /** The server answers. */
  | "far"
  /** The server answers, and the relay checks or replaces a part of that. */
  | "amended";

interface Situation {
  readonly isOpen: boolean;
  readonly toNamedServer: boolean;
  readonly lastWasLocal: boolean;
}

/** Who knows a value. `either` is what the relay knows as well as a session that has not been opened would. */
type Knower = "relay" | "position" | "either" | "server";

const partsOf = (expression: Expression): ReadonlyArray<Expression> => {
  switch (expression.kind) {
    case "call":
      return expression.parameters;
    case "not":
      return [expression.operand];
    case "in":
      return [expression.operand, ...expression.list];
    case "assign":
      return [expression.value];
    case "shiftDate":
      return [expression.date, expression.by];
    case "binary":
      return [expression.left, expression.right];
    default:
      return [];
  }
};

const knowerOfVariable = (name: string, toNamedServer: boolean): Knower => {
  if (Names.isOwnVariable(name, toNamedServer)) return "relay";
  if (Names.POSITION_VARIABLES.has(name)) return "position";
  return Names.HANDSHAKE_VARIABLES.has(name) ? "either" : "server";
};

/** The relay's copy of a user variable is UTF-8 text or a double, which is good for a dump's settings alone. */
const knowerOfUserVariable = (name: string): Knower => {
  if (!Names.DUMP_VARIABLES.has(name)) return "server";
  return Names.isChecksumVariable(name) ? "relay" : "either";
};

/** Of the expression itself, without its parts. */
const knowerOf = (expression: Expression, toNamedServer: boolean): Knower | undefined => {
  switch (expression.kind) {
    case "systemVariable":
      return knowerOfVariable(expression.name, toNamedServer);
    case "userVariable":
      return knowerOfUserVariable(expression.name);
    case "call":
      if (Names.OWN_FUNCTIONS.has(expression.name)) return "relay";
      if (Names.HANDSHAKE_FUNCTIONS.has(expression.name) && expression.parameters.length === 0) return "either";
      return Names.PURE_FUNCTIONS.has(expression.name) ? undefined : "server";
    case "column":
    case "assign":
    case "shiftDate":
      return "server";
    default:
      return undefined;
  }
};

export const knowersOf = (
  expressions: ReadonlyArray<Expression | undefined>,
  toNamedServer: boolean,
): ReadonlySet<Knower> => {
  const found = new Set<Knower>();
  // Not by recursion: a chain of operators is as deep as it is long.
  const pending = expressions.filter((expression) => expression !== undefined);
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    const knower = knowerOf(next, toNamedServer);
    if (knower !== undefined) found.add(knower);
    pending.push(...partsOf(next));
  }
  return found;
};

const routeSelect = ({ items, where }: Select, { isOpen, toNamedServer }: Situation): Route => {
  const values = items.map(({ value }) => value);
  const knowers = knowersOf([...values, where], toNamedServer);
  if (knowers.has("position")) return "amended";
  if (knowers.has("relay")) {
    const hasConstant = values.some((value) => knowersOf([value], toNamedServer).size === 0);
    return hasConstant || knowers.has("server") || (isOpen && knowers.has("either")) ? "amended" : "local";
  }
  // Only as they stand, because the relay's arithmetic is not a server's.
  const isHandshake = where === undefined && values.every((value) => knowerOf(value, toNamedServer) === "either");
  return isHandshake && !isOpen ? "local" : "far";
};

const routeShowVariables = ({ like = "" }: ShowVariables, { isOpen, toNamedServer }: Situation): Route => {
  const knower = knowerOfVariable(like.toLowerCase().replaceAll("\\_", "_"), toNamedServer);
  return knower === "relay" || (knower === "either" && !isOpen) ? "local" : "amended";
};

const routeSet = ({ assignments }: Extract<Statement, { kind: "set" }>, situation: Situation): Route => {
  const knowers = knowersOf(
    assignments.map(({ value }) => value),
    situation.toNamedServer,
  );
  const isHandshake = assignments.every(({ target }) =>
    target.kind === "userVariable"
      ? Names.DUMP_VARIABLES.has(target.name)
      : target.scope !== "global" && Names.HANDSHAKE_SETTINGS.has(target.name),
  );
  return isHandshake && !situation.isOpen && !knowers.has("server") && !knowers.has("position") ? "deferred" : "far";
};

export const routeOf = (statement: Statement, situation: Situation): Route => {
  switch (statement.kind) {
    case "select":
      return routeSelect(statement, situation);
    case "set":
      return routeSet(statement, situation);
    case "showVariables":
      return routeShowVariables(statement, situation);
    case "showStatus":
    case "showLogStatus":
      return "amended";
    case "showWarnings":
      return situation.isOpen && !situation.lastWasLocal ? "far" : "local";
    // COMMIT or ROLLBACK. Without a session there is nothing to end.
    case "transaction":
      return situation.isOpen ? "far" : "local";
    default:
      return "far";
  }
};

/** Whether the relay can run a SET again for its own copy of the session. It would wait again for a SLEEP. */
export const isRepeatable = (statement: Statement): boolean =>
  statement.kind !== "set" ||
  !knowersOf(
    statement.assignments.map(({ value }) => value),
    false,
  ).has("server");

/** Whether the relay's own answer could hold a position that the client asked for. */
export const namesPosition = (statement: Statement): boolean => {
  if (statement.kind === "select") {
    return knowersOf([...statement.items.map(({ value }) => value), statement.where], true).has("position");
  }
  if (statement.kind === "showVariables") return statement.where !== undefined || /gtid/i.test(statement.like ?? "");
  return statement.kind !== "showStatus" || /binlog/i.test(statement.like ?? "");
};
