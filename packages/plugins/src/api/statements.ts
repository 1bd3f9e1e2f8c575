/** Reading and editing the SQL of a statement change, under its own sql_mode and character set. */

import { charsetOfCollation } from "@binrelay/protocol/rows";
import { analyzeStatement, quoteName, type Span, type StatementAnalysis } from "@binrelay/protocol/sql";
import type { StatementChange } from "./changes.ts";
import type { FeedContext } from "./context.ts";

export type { Reference, StatementAnalysis, UnderstoodStatement } from "@binrelay/protocol/sql";

/** Replaces a range of a statement's bytes; an empty range inserts. */
export interface SqlEdit extends Span {
  readonly bytes: Buffer;
}

const charsetOf = ({ collation }: StatementChange): string | undefined =>
  collation === undefined ? "utf8mb4" : charsetOfCollation(collation);

const analyzeAnew = (change: StatementChange, context: FeedContext): StatementAnalysis => {
  const charset = charsetOf(change);
  if (charset === undefined) return { kind: "unknown", reason: `its collation, ${change.collation}, is unknown` };
  const { database, sqlMode } = change;
  const foldCase = context.lowerCaseTableNames !== 0;
  return analyzeStatement(change.sql, { database, sqlMode, charset, flavour: context.flavour, foldCase });
};

/** Below this size, reading a statement again costs too little to be worth remembering it. */
const REMEMBERED_FROM_BYTES = 1024;

const remembered = new WeakMap<StatementChange, readonly [FeedContext, StatementAnalysis]>();

/** What the statement does, and to which objects; or `unknown`, with the reason. */
export const analyze = (change: StatementChange, context: FeedContext): StatementAnalysis => {
  if (change.sql.length < REMEMBERED_FROM_BYTES) return analyzeAnew(change, context);
  const known = remembered.get(change);
  if (known?.[0] === context) return known[1];
  const analysis = analyzeAnew(change, context);
  remembered.set(change, [context, analysis]);
  return analysis;
};

/** A name, quoted for use in the statement. Undefined if its character set cannot spell the name. */
export const sqlName = (change: StatementChange, name: string): Buffer | undefined =>
  quoteName(name, { charset: charsetOf(change) ?? "ascii" });

/** Applies edits that do not overlap, given in any order. */
export const editSql = (change: StatementChange, edits: ReadonlyArray<SqlEdit>): StatementChange => {
  if (edits.length === 0) return change;
  const parts: Buffer[] = [];
  let copied = 0;
  for (const { start, end, bytes } of edits.toSorted((a, b) => a.start - b.start || a.end - b.end)) {
    if (start < copied) throw new RangeError(`two edits of a statement overlap at byte ${start}`);
    parts.push(change.sql.subarray(copied, start), bytes);
    copied = end;
  }
  return change.withSql(Buffer.concat([...parts, change.sql.subarray(copied)]));
};
