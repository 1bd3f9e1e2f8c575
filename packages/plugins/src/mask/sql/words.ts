/** A statement as a tree of words, in which parentheses make the branches. */

import type { FeedContext, StatementChange } from "../../api/index.ts";
import {
  charsetOfCollation,
  decodeText,
  type StatementContext,
  type Token,
  Tokenizer,
  tokenValue,
} from "../../api/index.ts";

export interface Word extends Pick<Token, "kind" | "key" | "start"> {
  /** A name or number as it is written, without quotes; empty for the rest. */
  readonly text: string;
  /** The same in lower case, if it can be a name. Columns are named without regard to case. */
  readonly name?: string | undefined;
  /** What stands in the parentheses, if the key is `(`. */
  readonly inner?: Words;
}

export type Words = ReadonlyArray<Word>;

/** Parentheses deeper than this are left out, and their words stay in the branch around them. */
const MAX_DEPTH = 100;

const DOUBLE_QUOTE = 0x22;

/** Throws at a quote or comment that is never closed. Where `sqlMode` is a guess, "text" may be a name as well. */
export const readWords = (sql: Buffer, dialect: Omit<StatementContext, "database">, isGuess = false): Words => {
  const tokenizer = new Tokenizer(sql, dialect);
  const root: Word[] = [];
  const open = [root];
  let excess = 0;
  for (let token = tokenizer.next(); token.kind !== "end"; token = tokenizer.next()) {
    const { kind, key, start } = token;
    const branch = open.at(-1) ?? root;
    if (key === "(" && open.length > MAX_DEPTH) excess++;
    else if (key === "(") {
      const inner: Word[] = [];
      branch.push({ kind, key, start, text: "", inner });
      open.push(inner);
    } else if (key === ")" && excess > 0) excess--;
    else if (key === ")") open.pop();
    else if (kind === "word" || kind === "quoted" || (isGuess && kind === "string" && sql[start] === DOUBLE_QUOTE)) {
      const bytes = tokenValue(sql, token, dialect);
      const text = decodeText(bytes, dialect.charset) ?? bytes.toString();
      branch.push({ kind, key, start, text, name: text.toLowerCase() });
    } else branch.push({ kind, key, start, text: kind === "number" ? sql.toString("latin1", start, token.end) : "" });
  }
  return root;
};

export const wordsOf = ({ sql, sqlMode, collation }: StatementChange, { flavour }: FeedContext): Words =>
  readWords(sql, { flavour, sqlMode, charset: collation === undefined ? undefined : charsetOfCollation(collation) });

export const flatten = (words: Words): Word[] =>
  words.flatMap((word) => (word.inner ? [word, ...flatten(word.inner)] : [word]));

export const split = (words: Words, separator = ","): Words[] => {
  const parts: Word[][] = [[]];
  for (const word of words) {
    if (word.key === separator) parts.push([]);
    else parts.at(-1)?.push(word);
  }
  return parts;
};

/** The place of the first word with one of the keys, or else the end. */
export const find = (words: Words, ...keys: string[]): number => {
  const at = words.findIndex(({ key }) => keys.includes(key));
  return at < 0 ? words.length : at;
};

/** What is left after any of the keys at the start. */
export const skip = (words: Words, ...keys: string[]): Words => {
  const at = words.findIndex(({ key }) => !keys.includes(key));
  return at < 0 ? [] : words.slice(at);
};

/** The parts of the dotted name at the start, and what follows it. */
export const takePath = (words: Words): [path: Word[], rest: Words] => {
  let end = 1;
  while (words[end]?.key === ".") end += 2;
  return [words.slice(0, end).filter(({ key }) => key !== "."), words.slice(end)];
};

/** The names in a list such as `(a, t.b)`. */
export const namesIn = (list: Word | undefined): string[] =>
  split(list?.inner ?? []).flatMap((item) => takePath(item)[0].at(-1)?.name ?? []);
