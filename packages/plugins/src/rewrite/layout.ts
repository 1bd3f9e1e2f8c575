/** What follows from tables that end up in another database than their neighbours, or databases that are merged. */

import type { Reference, SqlEdit, StatementChange, TableName, UnderstoodStatement } from "../api/index.ts";
import { databaseOf, label, mayFindExisting, renamesIn } from "../names/index.ts";
import type { Renaming } from "./edits.ts";
import type { Rewriter } from "./renames.ts";

const FINE: Renaming = { edits: [], doubt: undefined };

const insertCondition = ({ conditionAt: at }: UnderstoodStatement, condition: string): SqlEdit[] =>
  at === undefined ? [] : [{ start: at, end: at, bytes: Buffer.from(` ${condition} `) }];

const knowsTriggersOf = ({ memory }: Rewriter, table: TableName): boolean =>
  !memory.overflowed &&
  Boolean(memory.get("database", databaseOf(table))?.seenWhole || memory.get("table", table)?.seenWhole);

/** Notes what is new, and so has no trigger that the feed did not see. It matters only where tables are moved out. */
export const rememberCreation = (rewriter: Rewriter, change: StatementChange, statement: UnderstoodStatement): void => {
  const { verb, references, temporary } = statement;
  const kind = verb === "CREATE DATABASE" ? "database" : verb === "CREATE TABLE" ? "table" : undefined;
  const made = references[0];
  if (!kind || !made || temporary || mayFindExisting(statement) || knowsTriggersOf(rewriter, made)) return;
  if (rewriter.renames.movedOutOf(made.database).length > 0)
    rewriter.memory.update(change, kind, made, { seenWhole: true });
};

const judgeDroppedTrigger = (rewriter: Rewriter, statement: UnderstoodStatement, trigger: Reference): Renaming => {
  if (rewriter.memory.get("trigger", trigger)) return FINE;
  const table = rewriter.renames.movedOutOf(trigger.database).find((moved) => !knowsTriggersOf(rewriter, moved));
  if (!table) return FINE;
  const { database } = rewriter.renames.table(table.database, table.name);
  const doubt = `the trigger is older than the feed's memory, and its table may be one of those moved out of ${trigger.database}. If the replica has it in ${database}, drop it there by hand. Then --keep`;
  return { edits: insertCondition(statement, "IF EXISTS"), doubt };
};

/** A server does not move a view, or a table with triggers, to another database. */
const judgeRenames = (rewriter: Rewriter, statement: UnderstoodStatement): string | undefined => {
  const { renames, memory } = rewriter;
  /** By its name so far, the name that a table had before the statement. */
  const origins = new Map<string, TableName>();
  for (const [from, to] of renamesIn(statement)) {
    const origin = origins.get(memory.key("table", from)) ?? from;
    origins.set(memory.key("table", to), origin);
    const [was, becomes] = [from, to].map(({ database, name }) => renames.table(database, name).database) as [
      string,
      string,
    ];
    if (memory.fold(from.database) !== memory.fold(to.database) || memory.fold(was) === memory.fold(becomes)) continue;
    const { triggers, program } = memory.get("table", origin) ?? {};
    if (!triggers && !program && knowsTriggersOf(rewriter, origin)) continue;
    const what = program ? "is a view" : triggers ? "has triggers" : "may have triggers";
    const remedy =
      becomes === renames.database(to.database)
        ? `Add the rule ${label(to)}: ${was}.${to.name} and reload`
        : `Drop ${program ? "it" : "them"} on the replica, ${program ? "--drop" : "--keep"}, and make ${program ? "it" : "them"} again in ${becomes}`;
    const otherwise = triggers || program ? "" : ". If it has none, --keep";
    return `${label(from)} ${what}, so the replica cannot move it from ${was} to ${becomes}. ${remedy}${otherwise}`;
  }
  return undefined;
};

export const judgeLayout = (rewriter: Rewriter, statement: UnderstoodStatement): Renaming => {
  const { renames } = rewriter;
  const { verb, references, operations } = statement;
  const [subject] = references;
  if (!subject) return FINE;
  if (verb === "DROP TRIGGER") return judgeDroppedTrigger(rewriter, statement, subject);
  if (subject.type !== "database" || subject.role !== "changes") {
    return { edits: [], doubt: judgeRenames(rewriter, statement) };
  }
  const { database } = subject;
  if (operations.includes("drop") && renames.isShared(database)) {
    const doubt = `dropping ${renames.database(database)} would also drop what is renamed into it. Drop what came from ${database} on the replica by hand, and --drop`;
    return { edits: [], doubt };
  }
  if (operations.includes("drop") && renames.movedOutOf(database).length > 0) {
    const doubt = `it would leave behind the tables that are moved out of ${database}. Drop those on the replica by hand, and --keep`;
    return { edits: [], doubt };
  }
  const mayExist = verb === "CREATE DATABASE" && renames.isShared(database);
  return { edits: mayExist ? insertCondition(statement, "IF NOT EXISTS") : [], doubt: undefined };
};
