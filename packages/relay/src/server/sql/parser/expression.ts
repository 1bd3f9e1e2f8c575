/** Expressions, one function for each level of precedence, loosest first. */

import type { Value } from "../values.ts";
import type { Cursor } from "./cursor.ts";
import {
  type BinaryOperator,
  type Expression,
  INTERVAL_UNITS,
  type SystemVariable,
  type UserVariable,
} from "./syntax.ts";

const CONSTANTS: ReadonlyMap<string, Value> = new Map([
  ["NULL", null],
  ["TRUE", 1n],
  ["FALSE", 0n],
]);
const CALLED_WITHOUT_BRACKETS = new Set(["CURRENT_USER", "CURRENT_TIMESTAMP", "CURRENT_DATE", "UTC_TIMESTAMP"]);

/** Words that can be neither a column nor an alias without AS. */
export const RESERVED: ReadonlySet<string> = new Set(
  "AND AS FOR FROM GROUP HAVING IN INTERVAL INTO IS LIKE LIMIT NOT OR ORDER SELECT UNION WHERE".split(" "),
);

export const literal = (value: Value): Expression => ({ kind: "literal", value });
const not = (operand: Expression): Expression => ({ kind: "not", operand });
const negative = (operand: Expression): Expression => binary("-", literal(0n), operand);
const binary = (operator: BinaryOperator, left: Expression, right: Expression): Expression => ({
  kind: "binary",
  operator,
  left,
  right,
});

export const parseExpression = (cursor: Cursor): Expression =>
  cursor.nested(() => {
    let left = parseAnd(cursor);
    while (cursor.acceptOne("OR", "||")) left = binary("or", left, parseAnd(cursor));
    return left;
  });

const parseAnd = (cursor: Cursor): Expression => {
  let left = parseNot(cursor);
  while (cursor.acceptOne("AND", "&&")) left = binary("and", left, parseNot(cursor));
  return left;
};

const parseNot = (cursor: Cursor): Expression =>
  cursor.accept("NOT") ? not(cursor.nested(() => parseNot(cursor))) : parseComparison(cursor);

const parseComparison = (cursor: Cursor): Expression => {
  let left = parseSum(cursor);
  for (;;) {
    const symbol = cursor.acceptOne("=", "<=>", "<>", "!=", "<", "<=", ">", ">=");
    if (symbol !== undefined) {
      left = binary(symbol === "!=" ? "<>" : symbol, left, parseSum(cursor));
      continue;
    }
    const test = cursor.acceptOne("LIKE", "NOT LIKE", "IN", "NOT IN", "IS NULL", "IS NOT NULL");
    if (test === undefined) return left;
    if (test.endsWith("LIKE")) left = binary("like", left, parseSum(cursor));
    else if (test.endsWith("NULL")) left = binary("<=>", left, literal(null));
    else left = { kind: "in", operand: left, list: inBrackets(cursor, () => parseExpressions(cursor)) };
    if (test.includes("NOT")) left = not(left);
  }
};

const parseSum = (cursor: Cursor): Expression => {
  let left = parseProduct(cursor);
  for (let sign = cursor.acceptOne("+", "-"); sign !== undefined; sign = cursor.acceptOne("+", "-")) {
    left = cursor.accept("INTERVAL") ? parseInterval(cursor, left, sign) : binary(sign, left, parseProduct(cursor));
  }
  return left;
};

const parseInterval = (cursor: Cursor, date: Expression, sign: "+" | "-"): Expression => {
  const by = parseExpression(cursor);
  return { kind: "shiftDate", date, by: sign === "+" ? by : negative(by), unit: cursor.expect(...INTERVAL_UNITS) };
};

const parseProduct = (cursor: Cursor): Expression => {
  let left = parseUnary(cursor);
  for (let sign = cursor.acceptOne("*", "/"); sign !== undefined; sign = cursor.acceptOne("*", "/")) {
    left = binary(sign, left, parseUnary(cursor));
  }
  return left;
};

const parseUnary = (cursor: Cursor): Expression => {
  const sign = cursor.acceptOne("-", "+", "!");
  if (sign === undefined) return parsePrimary(cursor);
  const operand = cursor.nested(() => parseUnary(cursor));
  if (sign === "+") return operand;
  return sign === "-" ? negative(operand) : not(operand);
};

const parsePrimary = (cursor: Cursor): Expression => {
  const token = cursor.peek();
  // The character set before a string: all text here is Unicode.
  if (/^(_\w+|N)$/.test(token.key) && cursor.peek(1).kind === "string") cursor.next();
  switch (cursor.peek().kind) {
    case "string":
      return parseString(cursor);
    case "number":
      return parseNumber(cursor);
    case "systemVariable":
      return parseSystemVariable(cursor);
    case "variable": {
      const target = parseUserVariable(cursor);
      return cursor.accept(":=") ? { kind: "assign", target, value: parseExpression(cursor) } : target;
    }
    case "quoted":
      return { kind: "column", name: cursor.name().toLowerCase() };
    default:
      if (token.key === "(") return inBrackets(cursor, () => parseExpression(cursor));
      if (token.kind !== "word" || RESERVED.has(token.key)) throw cursor.unexpected("an expression");
      return parseWord(cursor);
  }
};

const parseString = (cursor: Cursor): Expression => {
  let text = "";
  while (cursor.peek().kind === "string") text += cursor.string();
  if (cursor.accept("COLLATE")) cursor.name();
  return literal(text);
};

const parseNumber = (cursor: Cursor): Expression => {
  const text = cursor.valueOf(cursor.peek());
  const hex = /^(?:0x([\da-f]+)|x'([\da-f]*)')$/i.exec(text);
  let value: Value;
  if (hex) {
    const digits = hex[1] ?? hex[2] ?? "";
    value = Buffer.from(digits.length % 2 === 0 ? digits : `0${digits}`, "hex").toString();
  } else if (/^\d{1,20}$/.test(text)) value = BigInt(text);
  else if (Number.isFinite(Number(text))) value = Number(text);
  else throw cursor.unexpected("a decimal or hexadecimal number in range");
  cursor.next();
  return literal(value);
};

const parseWord = (cursor: Cursor): Expression => {
  const { key } = cursor.peek();
  const name = cursor.name().toLowerCase();
  const constant = CONSTANTS.get(key);
  if (constant !== undefined) return literal(constant);
  if (cursor.peek().key !== "(") {
    return CALLED_WITHOUT_BRACKETS.has(key) ? { kind: "call", name, parameters: [] } : { kind: "column", name };
  }
  return inBrackets(cursor, (): Expression => {
    if (key !== "DATE_ADD" && key !== "DATE_SUB") {
      return { kind: "call", name, parameters: cursor.peek().key === ")" ? [] : parseExpressions(cursor) };
    }
    const date = parseExpression(cursor);
    cursor.expect(", INTERVAL");
    return parseInterval(cursor, date, key === "DATE_ADD" ? "+" : "-");
  });
};

const inBrackets = <A>(cursor: Cursor, parse: () => A): A => {
  cursor.expect("(");
  const parsed = parse();
  cursor.expect(")");
  return parsed;
};

export const parseExpressions = (cursor: Cursor): Expression[] => cursor.list(() => parseExpression(cursor));

export const parseUserVariable = (cursor: Cursor): UserVariable => ({
  kind: "userVariable",
  name: cursor.nameOf(cursor.next()).toLowerCase(),
});

export const parseSystemVariable = (cursor: Cursor): SystemVariable => {
  const written = cursor.nameOf(cursor.next()).toLowerCase();
  const prefix = /^(global|session|local|persist|persist_only)\./.exec(written)?.[1];
  if (prefix === undefined) return { kind: "systemVariable", name: written, scope: undefined };
  const scope = prefix === "session" || prefix === "local" ? "session" : "global";
  return { kind: "systemVariable", name: written.slice(prefix.length + 1), scope };
};
