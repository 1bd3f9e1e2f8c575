/** What `rewrite` passes on in place of a statement. */

import { isDeepStrictEqual } from "node:util";
import type { UnderstoodStatement } from "../api/index.ts";
import { analyze, editSql, type FeedContext, type SqlEdit, type StatementChange } from "../api/index.ts";
import { foldFor } from "../names/index.ts";
import { TWO_SPELLINGS, type Verdict } from "../verdicts/index.ts";
import { renameObjects } from "./edits.ts";
import type { Renames } from "./renames.ts";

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

const insertCondition = ({ conditionAt: at }: UnderstoodStatement, condition: string): SqlEdit[] =>
  at === undefined ? [] : [{ start: at, end: at, bytes: Buffer.from(` ${condition} `) }];

/** What follows from tables that end up in another database than their neighbours, or databases that are merged. */
const judgeLayout = (renames: Renames, statement: UnderstoodStatement): { edits: SqlEdit[]; doubt?: string } => {
  const { verb, references, operations } = statement;
  const database = references[0]?.database ?? "";
  const scattered = renames.scatteredTo(database).length > 0;
  if (verb === "DROP TRIGGER" && scattered) {
    const doubt = `it does not name the trigger's table, which may be one of those moved out of ${database}`;
    return { edits: insertCondition(statement, "IF EXISTS"), doubt };
  }
  if (references[0]?.type !== "database") return { edits: [] };
  if (operations.includes("drop") && renames.isShared(database)) {
    return { edits: [], doubt: `dropping ${renames.database(database)} would also drop what is renamed into it` };
  }
  if (operations.includes("drop") && scattered) {
    return { edits: [], doubt: `it would leave behind the tables that are moved out of ${database}` };
  }
  const mayExist = verb === "CREATE DATABASE" && renames.isShared(database);
  return { edits: mayExist ? insertCondition(statement, "IF NOT EXISTS") : [] };
};

export const rewriteStatement = (renames: Renames, context: FeedContext, change: StatementChange): Verdict => {
  const statement = analyze(change, context);
  const unread = statement.kind === "unknown" ? statement.reason : statement.bodyProblem;
  let doubt = unread && mayHoldOldName(renames, change) ? `it was not understood: ${unread}` : undefined;
  let edited = change;
  if (statement.kind !== "unknown") {
    const names = renameObjects(renames, foldFor(context), change, statement);
    const layout = judgeLayout(renames, statement);
    edited = editSql(change, [...layout.edits, ...names.edits]);
    doubt ??= names.doubt ?? layout.doubt;
    const otherwise = statement.asUtf8 && renameObjects(renames, foldFor(context), change, statement.asUtf8);
    if (otherwise && !isDeepStrictEqual(otherwise.edits, names.edits)) doubt ??= TWO_SPELLINGS;
  }
  const outcome = renameContext(renames, edited);
  return doubt ? { doubt, keep: outcome, drop: undefined } : { outcome };
};
