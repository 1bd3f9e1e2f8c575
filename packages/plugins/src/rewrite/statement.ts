/** What `rewrite` passes on in place of a statement. */

import { isDeepStrictEqual } from "node:util";
import { analyze, editSql, type StatementChange, type UnderstoodStatement } from "../api/index.ts";
import { learn, moveTable, renamesIn } from "../names/index.ts";
import { TWO_SPELLINGS, type Verdict } from "../verdicts/index.ts";
import { keepColumnNames } from "./columns.ts";
import { rememberIndexes, renameConstraints } from "./constraints.ts";
import { type Renaming, renameObjects } from "./edits.ts";
import { judgeLayout, rememberCreation } from "./layout.ts";
import type { Renames, Rewriter } from "./renames.ts";
import { keepSpelling } from "./spelling.ts";
import { keepValues, warnOfValues } from "./values.ts";

/** Renames the databases that the event holds beside its text. */
const renameContext = (renames: Renames, change: StatementChange): StatementChange => {
  const database = renames.database(change.database);
  const result = database === change.database ? change : change.withDatabase(database);
  const old = change.updatedDatabases ?? [];
  const updated = [...new Set(old.flatMap((name) => [renames.database(name), ...renames.scatteredTo(name)]))];
  return updated.join("\0") === old.join("\0") ? result : result.withUpdatedDatabases(updated);
};

/** Whether text that was not understood could hold an old name. It errs towards yes. */
const mayHoldOldName = (renames: Renames, change: StatementChange): boolean => {
  const text = change.sql.toString("latin1");
  // Only plain names are spelt alike in every character set and kind of quotes.
  return renames.oldNames.some(
    (name) => !/^\w+$/.test(name) || new RegExp(`(?<![a-z_])${name}(?!\\w)`, "i").test(text),
  );
};

const editsFor = (rewriter: Rewriter, change: StatementChange, statement: UnderstoodStatement): Renaming => {
  const { context } = rewriter;
  const objects = renameObjects(rewriter, change, statement);
  const constraints = renameConstraints(rewriter, change, statement);
  const values = keepValues(rewriter, change, statement);
  const inPlace = [...keepSpelling(change, [...objects.edits, ...constraints.edits], context), ...values.edits];
  const columns = keepColumnNames(change, statement, inPlace, context);
  const layout = judgeLayout(rewriter, statement);
  return {
    edits: [...layout.edits, ...inPlace, ...columns.edits],
    doubt: objects.doubt ?? constraints.doubt ?? values.doubt ?? columns.doubt ?? layout.doubt,
  };
};

const remember = (rewriter: Rewriter, change: StatementChange, statement: UnderstoodStatement): string[] => {
  learn(rewriter.memory, change, statement);
  for (const [from, to] of renamesIn(statement)) moveTable(rewriter.memory, change, from, to);
  rememberCreation(rewriter, change, statement);
  rememberIndexes(rewriter, change, statement);
  return warnOfValues(rewriter, statement);
};

export const rewriteStatement = (rewriter: Rewriter, change: StatementChange): Verdict => {
  const { renames, context } = rewriter;
  const statement = analyze(change, context);
  const unread = statement.kind === "unknown" ? statement.reason : statement.bodyProblem;
  let doubt =
    unread && mayHoldOldName(renames, change)
      ? `it was not understood: ${unread}. If it names nothing that is renamed, --keep; otherwise run it on the replica by hand and --drop it`
      : undefined;
  let edited = change;
  if (statement.kind !== "unknown") {
    const renaming = editsFor(rewriter, change, statement);
    edited = editSql(change, renaming.edits);
    doubt ??= renaming.doubt;
    const namesAs = (read: UnderstoodStatement): unknown => renameObjects(rewriter, change, read).edits;
    if (statement.asUtf8 && !isDeepStrictEqual(namesAs(statement.asUtf8), namesAs(statement))) doubt ??= TWO_SPELLINGS;
  }
  const outcome = renameContext(renames, edited);
  // Every halt's advice is to run by hand what is dropped, so it is remembered either way.
  const conclude = statement.kind === "unknown" ? undefined : (): string[] => remember(rewriter, change, statement);
  return doubt ? { doubt, keep: outcome, drop: undefined, conclude } : { outcome, conclude };
};
