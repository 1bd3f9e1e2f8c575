/** How a server names the column that one entry of a select list makes. */

import { decodeName } from "./name-text.ts";
import { words } from "./parse/index.ts";
import type { SqlSyntax } from "./syntax.ts";
import { type Token, tokenize } from "./tokenizer.ts";

/** After each of these comes an operand, never an alias. */
const OPERATORS =
  words(`AND OR XOR NOT IS LIKE RLIKE REGEXP BETWEEN IN DIV MOD COLLATE ESCAPE BINARY OVER CASE WHEN THEN
  ELSE INTERVAL FOR`);
const LITERAL_PREFIX = /^(_\w+|N|DATE|TIME|TIMESTAMP)$/;
const UNIT = /^((SQL_TSI_)?(MICROSECOND|SECOND|MINUTE|HOUR|DAY|WEEK|MONTH|QUARTER|YEAR)_?)+$/;

const isName = ({ kind }: Token): boolean => kind === "word" || kind === "quoted";

const outsideParentheses = (tokens: ReadonlyArray<Token>): Token[] => {
  let depth = 0;
  return tokens.filter(({ key }) => {
    if (key === "(") depth++;
    else if (key === ")") depth--;
    return depth === 0;
  });
};

const endsInAlias = (tokens: ReadonlyArray<Token>): boolean => {
  const outer = outsideParentheses(tokens);
  const [before, last] = outer.slice(-2);
  if (!before || !last || !(isName(last) || last.kind === "string")) return false;
  if (before.key === "AS") return true;
  if ((before.kind === "symbol" && before.key !== ")" && before.key !== "}") || OPERATORS.has(before.key)) return false;
  if (last.kind === "string") return before.kind !== "string" && !LITERAL_PREFIX.test(before.key);
  const count = (wanted: (key: string) => boolean): number =>
    outer.slice(0, -1).filter(({ key }) => wanted(key)).length;
  if (last.key === "END") return count((key) => key === "CASE") <= count((key) => key === "END");
  return !UNIT.test(last.key) || count((key) => key === "INTERVAL") === 0 || UNIT.test(before.key);
};

/** A column keeps its name in parentheses, and after a plus sign. */
const isColumn = (tokens: ReadonlyArray<Token>): boolean => {
  const first = tokens.findIndex(({ key }) => key !== "(" && key !== "+");
  const path = tokens.slice(first, tokens.findLastIndex(({ key }) => key !== ")") + 1);
  return path.every((token, at) => (at % 2 === 1 ? token.key === "." : isName(token) || token.key === "*"));
};

/**
 * The name that the entry's column takes from its text. Undefined if it has an alias, or is a column or a star. Throws a
 * `ProtocolError` at text that cannot be read alone.
 */
export const derivedColumnName = (entry: Buffer, syntax: SqlSyntax): string | undefined => {
  const tokens = tokenize(entry, syntax).slice(0, -1);
  return isColumn(tokens) || endsInAlias(tokens) ? undefined : decodeName(entry, syntax);
};
