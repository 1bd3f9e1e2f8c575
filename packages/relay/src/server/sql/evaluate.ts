/** The value of an expression. */

import { Effect } from "effect";
import type { Context, Failure } from "./context.ts";
import { formatDate, parseDate, shiftDate } from "./dates.ts";
import { attempt, excerpt, sqlError } from "./errors.ts";
import { callFunction } from "./functions/index.ts";
import type { BinaryOperator, Expression } from "./parser/index.ts";
import { compare, fromBoolean, isLike, sizeOf, toBoolean, toNumber, type Value } from "./values.ts";
import { readVariable } from "./variables.ts";

/** The columns in reach, by lower-case name. */
export type Row = ReadonlyMap<string, Value>;

/** What evaluating anything costs, on top of the size of its value. */
const STEP_WORK = 32;
const LARGEST_INTEGER = 2n ** 64n - 1n;
const SMALLEST_INTEGER = -(2n ** 63n);

export const evaluate = (context: Context, expression: Expression, row?: Row): Effect.Effect<Value, Failure> =>
  Effect.tap(compute(context, expression, row), (value) => context.spend(STEP_WORK + sizeOf(value)));

/** Whether a WHERE clause, if there is one, lets the row through. */
export const passes = (context: Context, where: Expression | undefined, row?: Row): Effect.Effect<boolean, Failure> =>
  where === undefined
    ? Effect.succeed(true)
    : Effect.map(evaluate(context, where, row), (value) => toBoolean(value) === true);

export const matches = (context: Context, text: string, pattern: string): Effect.Effect<boolean, Failure> =>
  Effect.map(context.spend((text.length + 1) * pattern.length), () => isLike(text, pattern));

const compute = Effect.fnUntraced(function* (
  context: Context,
  expression: Expression,
  row: Row | undefined,
): Effect.fn.Return<Value, Failure> {
  const of = (operand: Expression): Effect.Effect<Value, Failure> => evaluate(context, operand, row);
  switch (expression.kind) {
    case "literal":
      return expression.value;
    case "userVariable":
      return context.state.user.get(expression.name) ?? null;
    case "systemVariable":
      return yield* readVariable(context, expression.name, expression.scope);
    case "column": {
      const value = row?.get(expression.name);
      return value === undefined
        ? yield* sqlError("unknownColumn", `Unknown column ${excerpt(expression.name)}`)
        : value;
    }
    case "call":
      return yield* callFunction(context, expression.name, yield* Effect.forEach(expression.parameters, of));
    case "assign": {
      const value = yield* of(expression.value);
      yield* context.spend(context.state.user.size);
      yield* attempt(() => context.state.change({ user: new Map([[expression.target.name, value]]) }));
      return value;
    }
    case "not": {
      const value = toBoolean(yield* of(expression.operand));
      return value === null ? null : fromBoolean(!value);
    }
    case "in": {
      const value = yield* of(expression.operand);
      yield* context.spend(sizeOf(value) * expression.list.length);
      const orders = (yield* Effect.forEach(expression.list, of)).map((item) => compare(value, item));
      return fromBoolean(orders.includes(0) || (orders.includes(null) ? null : false));
    }
    case "shiftDate": {
      const [date, count] = [parseDate(yield* of(expression.date)), yield* of(expression.by)];
      return date === undefined || count === null
        ? null
        : formatDate(shiftDate(date, toNumber(count), expression.unit));
    }
    case "binary": {
      const { operator } = expression;
      const [left, right] = [yield* of(expression.left), yield* of(expression.right)];
      if (operator !== "like") return yield* attempt(() => operate(operator, left, right));
      return left === null || right === null ? null : fromBoolean(yield* matches(context, String(left), String(right)));
    }
  }
});

const operate = (operator: Exclude<BinaryOperator, "like">, left: Value, right: Value): Value => {
  if (operator === "and" || operator === "or") {
    const sides = [toBoolean(left), toBoolean(right)];
    const decisive = operator === "or";
    if (sides.includes(decisive)) return fromBoolean(decisive);
    return sides.includes(null) ? null : fromBoolean(!decisive);
  }
  if (operator === "<=>") return fromBoolean(left === right || compare(left, right) === 0);
  if (left === null || right === null) return null;
  if (operator === "+" || operator === "-" || operator === "*" || operator === "/")
    return calculate(operator, left, right);
  const order = compare(left, right) ?? 0;
  // Each of =, <>, <, <=, > and >= spells out the orders that satisfy it.
  return fromBoolean(operator.includes("<=>".charAt(order + 1)));
};

const calculate = (operator: "+" | "-" | "*" | "/", left: Exclude<Value, null>, right: Exclude<Value, null>): Value => {
  if (typeof left === "bigint" && typeof right === "bigint" && operator !== "/") {
    const result = { "+": left + right, "-": left - right, "*": left * right }[operator];
    if (result >= SMALLEST_INTEGER && result <= LARGEST_INTEGER) return result;
    throw sqlError("outOfRange", "BIGINT value is out of range");
  }
  const [a, b] = [toNumber(left), toNumber(right)];
  if (operator === "/" && b === 0) return null;
  const result = { "+": a + b, "-": a - b, "*": a * b, "/": a / b }[operator];
  if (Number.isFinite(result)) return result;
  throw sqlError("outOfRange", "DOUBLE value is out of range");
};
