/** SQL values, and the conversions and comparisons between them. */

import type { ColumnType } from "@binrelay/protocol/wire";

/** An integer is a bigint; any other number is a double. Dates are text. */
export type Value = string | bigint | number | null;

const LEADING_NUMBER = /^\s*[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?/i;

/** Text counts for the number that it starts with, or for 0. */
export const toNumber = (value: Exclude<Value, null>): number =>
  typeof value === "string" ? Number(LEADING_NUMBER.exec(value)?.[0] ?? 0) : Number(value);

export const fromBoolean = (value: boolean | null): Value => (value === null ? null : BigInt(value));

export const toBoolean = (value: Value): boolean | null => (value === null ? null : toNumber(value) !== 0);

export const sizeOf = (value: unknown): number => (typeof value === "string" ? value.length : 8);

/** Negative, zero or positive; null if either is. Text is compared without regard to case. */
export const compare = (left: Value, right: Value): number | null => {
  if (left === null || right === null) return null;
  if (typeof left === "string" && typeof right === "string") return order(left.toLowerCase(), right.toLowerCase());
  if (typeof left === "bigint" && typeof right === "bigint") return order(left, right);
  return order(toNumber(left), toNumber(right));
};

const order = <A extends string | bigint | number>(left: A, right: A): number =>
  Number(left > right) - Number(left < right);

export const columnTypeOf = (value: Value): ColumnType => {
  if (typeof value === "bigint") return value >= 2n ** 63n ? "unsigned" : "integer";
  return typeof value === "number" ? "double" : "text";
};

/** LIKE, without regard to case, in at most `text.length * pattern.length` steps: a regular expression has no such bound. */
export const isLike = (text: string, pattern: string): boolean => {
  const characters = [...text.toLowerCase()];
  const parts = pattern.toLowerCase().match(/\\.|./gsu) ?? [];
  let part = 0;
  let retry: { readonly part: number; at: number } | undefined;
  for (let at = 0; at < characters.length; ) {
    const wanted = parts[part];
    if (wanted === "%") retry = { part: ++part, at };
    else if (wanted === "_" || wanted === `\\${characters[at]}` || wanted === characters[at]) {
      part++;
      at++;
    } else if (retry === undefined) return false;
    else [part, at] = [retry.part, ++retry.at];
  }
  return parts.slice(part).every((rest) => rest === "%");
};
