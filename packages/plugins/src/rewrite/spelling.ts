/** A name in backticks changes how a server splits the text around it. These edits keep that as it was. */

import { type FeedContext, type SqlEdit, type StatementChange, syntaxOf, Tokenizer } from "../api/index.ts";

const BACKTICK = 0x60;
const DOT = 0x2e;
/** Two more names of 64 characters. */
const LONGEST_REST_OF_PATH = 2 * (1 + 64 * 4) + 1;

const isDigit = (byte: number = 0): boolean => byte >= 0x30 && byte <= 0x39;

/** A word has no backtick to double, except as the second byte of a character, where it needs none. */
export const quoteWord = (sql: Buffer, start: number, end: number): SqlEdit => ({
  start,
  end,
  bytes: Buffer.concat([Buffer.of(BACKTICK), sql.subarray(start, end), Buffer.of(BACKTICK)]),
});

/** After a word, `.2031_eggs` is a dot and a name. After a backtick, it starts with a number. */
const quoteNextWord = (change: StatementChange, end: number, context: FeedContext): SqlEdit | undefined => {
  const { sql } = change;
  if (sql[end] !== DOT || !isDigit(sql[end + 1])) return undefined;
  const path = Buffer.concat([Buffer.from("a"), sql.subarray(end, end + LONGEST_REST_OF_PATH)]);
  const tokenizer = new Tokenizer(path, syntaxOf(change, context));
  tokenizer.next();
  tokenizer.next();
  return quoteWord(sql, end + 1, end - 1 + tokenizer.next().end);
};

/** Takes edits that each write a quoted name. Adds the quotes and spaces that the text beside them then needs. */
export const keepSpelling = (
  change: StatementChange,
  edits: ReadonlyArray<SqlEdit>,
  context: FeedContext,
): SqlEdit[] => {
  const byStart = new Map(edits.map((edit) => [edit.start, edit]));
  for (const { end } of byStart.values()) {
    const next = byStart.has(end + 1) ? undefined : quoteNextWord(change, end, context);
    if (next) byStart.set(next.start, next);
  }
  // Two backticks in a row would make one name of two.
  const pad = (touches: boolean): Buffer => Buffer.from(touches ? " " : "");
  return [...byStart.values()].map(({ start, end, bytes }) => ({
    start,
    end,
    bytes: Buffer.concat([
      pad(change.sql[start - 1] === BACKTICK),
      bytes,
      pad(change.sql[end] === BACKTICK || byStart.has(end)),
    ]),
  }));
};
