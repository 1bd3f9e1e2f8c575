/** Reading and editing the SQL of a statement change, under its own sql_mode and character set. */

import { charsetOfCollation } from "@binrelay/protocol/rows";
import {
  analyzeStatement,
  quoteName,
  type Span,
  type StatementAnalysis,
  type StatementContext,
} from "@binrelay/protocol/sql";
import type { StatementChange } from "./changes.ts";
import type { FeedContext } from "./context.ts";

export { ProtocolError } from "@binrelay/protocol";
export type {
  Reference,
  Span,
  SqlSyntax,
  StatementAnalysis,
  StatementContext,
  Token,
  UnderstoodStatement,
} from "@binrelay/protocol/sql";
export {
  analyzeStatement,
  derivedColumnName,
  possibleNames,
  SqlMode,
  Tokenizer,
  tokenValue,
} from "@binrelay/protocol/sql";

/** Replaces a range of a statement's bytes; an empty range inserts. */
export interface SqlEdit extends Span {
  readonly bytes: Buffer;
}

/** The settings of the session that ran a statement. */
type Session = Pick<StatementChange, "database" | "sqlMode" | "collation">;

const charsetOf = ({ collation }: Session): string | undefined =>
  collation === undefined ? "utf8mb4" : charsetOfCollation(collation);

/** How the source read the session's text: for `Tokenizer`, and for `analyzeStatement` of text that is not a change. */
export const syntaxOf = (session: Session, { flavour, lowerCaseTableNames }: FeedContext): StatementContext => ({
  database: session.database,
  sqlMode: session.sqlMode,
  charset: charsetOf(session),
  flavour,
  foldCase: lowerCaseTableNames !== 0,
});

const analyzeAnew = (change: StatementChange, context: FeedContext): StatementAnalysis => {
  const syntax = syntaxOf(change, context);
  if (syntax.charset === undefined)
    return { kind: "unknown", reason: `its collation, ${change.collation}, is unknown` };
  return analyzeStatement(change.sql, syntax);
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
