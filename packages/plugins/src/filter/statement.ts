/** What `filter` passes on in place of a statement: all of it, part of its list, or nothing. */

import { analyze, editSql, type FeedContext, type StatementChange, type UnderstoodStatement } from "../api/index.ts";
import { TWO_SPELLINGS, type Verdict } from "../verdicts/index.ts";
import {
  isMootGrant,
  judgeCopy,
  judgeObjects,
  judgeOperations,
  judgeUnseen,
  type Ruling,
  triggerWarning,
} from "./judge.ts";
import type { Selection } from "./selection.ts";

export interface StatementFilter {
  readonly selection: Selection;
  readonly droppedOperations: ReadonlySet<string>;
  readonly context: FeedContext;
}

/** A kept statement must not name, as its default database, one that the replica lacks. */
const leaveExcludedDatabases = (
  selection: Selection,
  change: StatementChange,
  { references, asksDatabase }: UnderstoodStatement,
): StatementChange => {
  const isPresent = (database: string): boolean => selection.share(database) !== "none";
  const listed = change.updatedDatabases?.filter(isPresent) ?? [];
  const shorter = listed.length > 0 && listed.length !== change.updatedDatabases?.length;
  const result = shorter ? change.withUpdatedDatabases(listed) : change;
  if (change.database === "" || isPresent(change.database)) return result;
  const dependsOnIt = references.some(
    ({ databaseAt, home, role, database }) =>
      !databaseAt && !home && role !== "qualifies" && database === change.database,
  );
  if (dependsOnIt || asksDatabase) return result;
  return result.withDatabase(references.find(({ role }) => role === "changes")?.database ?? "");
};

const keepWhole = (
  { selection }: StatementFilter,
  change: StatementChange,
  statement: UnderstoodStatement,
  wasCut: boolean = false,
): StatementChange => {
  const { verb, conditionAt: at, references } = statement;
  // A DROP is logged even if one of its entries is missing on the source, and does not say which.
  const mayBeAbsent =
    wasCut || (verb === "DROP TRIGGER" && references.some(({ database }) => selection.share(database) !== "all"));
  const edits = mayBeAbsent && at !== undefined ? [{ start: at, end: at, bytes: Buffer.from(" IF EXISTS ") }] : [];
  return leaveExcludedDatabases(selection, editSql(change, edits), statement);
};

const filterList = (filter: StatementFilter, change: StatementChange, statement: UnderstoodStatement): Verdict => {
  const { items } = statement;
  const rulings = items.map(({ references }) => judgeObjects(filter.selection, references));
  let uncut = false;
  const cutTo = (wanted: (ruling: Ruling) => boolean): StatementChange | undefined => {
    const kept = items.filter((_, index) => wanted(rulings[index] as Ruling));
    if (kept.length === 0) return undefined;
    if (kept.length === items.length) return keepWhole(filter, change, statement);
    const bytes = Buffer.concat(kept.flatMap(({ start, end }) => [Buffer.from(","), change.sql.subarray(start, end)]));
    // The first comma becomes a space: the entry before may have needed none after the keyword.
    const list = { start: items[0]?.start ?? 0, end: items.at(-1)?.end ?? 0 };
    const spaced = change.sql[list.start - 1] === 0x20;
    const cut = editSql(change, [{ ...list, bytes: spaced ? bytes.subarray(1) : bytes.fill(" ", 0, 1) }]);
    // A versioned comment may open in one entry and close in another.
    const reread = analyze(cut, filter.context);
    if (reread.kind !== "unknown" && reread.items.length === kept.length) return keepWhole(filter, cut, reread, true);
    uncut = true;
    return change;
  };
  const drop = cutTo((ruling) => ruling === "keep");
  const doubtful = rulings.find((ruling) => typeof ruling === "object");
  const keep = doubtful ? cutTo((ruling) => ruling !== "drop") : drop;
  if (uncut) return { doubt: "a comment keeps its list from being cut down", keep: change, drop: undefined };
  return doubtful ? { doubt: doubtful.doubt, keep, drop } : { outcome: keep };
};

export const filterStatement = (filter: StatementFilter, change: StatementChange): Verdict => {
  const { selection } = filter;
  const statement = analyze(change, filter.context);
  if (statement.kind === "unknown") {
    return { doubt: `it was not understood: ${statement.reason}`, keep: change, drop: undefined };
  }
  const byOperation = judgeOperations(filter.droppedOperations, statement);
  if (statement.items.length > 0 && byOperation === "keep") return filterList(filter, change, statement);

  const byObjects = judgeObjects(selection, statement.references);
  let ruling = typeof byObjects === "string" ? judgeUnseen(selection, change, statement, byObjects) : byObjects;
  if (typeof byObjects === "object" && isMootGrant(change, statement, filter.context)) ruling = "drop";
  if (ruling === "keep") ruling = judgeCopy(selection, statement);
  if (statement.asUtf8 && judgeObjects(selection, statement.asUtf8.references) !== byObjects)
    ruling = { doubt: TWO_SPELLINGS };
  if (byOperation === "drop" || ruling === "keep") ruling = byOperation;
  const keep = ruling === "drop" ? undefined : keepWhole(filter, change, statement);
  if (typeof ruling === "object") return { doubt: ruling.doubt, keep, drop: undefined };
  return { outcome: keep, warning: triggerWarning(selection, statement) };
};
