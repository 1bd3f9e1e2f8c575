/** Names that a statement gets as values, from DATABASE() or the server's catalog. The replica would give the new ones. */

import type { StatementChange, TableName, UnderstoodStatement } from "../api/index.ts";
import { isCatalog, isChecksumQuery, label, type Reached, reachFrom, reachOf } from "../names/index.ts";
import { rowFormatAdvice } from "../verdicts/index.ts";
import type { Renaming } from "./edits.ts";
import type { Rewriter } from "./renames.ts";

const TABLES_OF_NAMES = /^(db|tables_priv|columns_priv|procs_priv|proc|event|\w+_stats)$/;

const holdsNames = (table: TableName): boolean =>
  isCatalog(table) || (table.database === "mysql" && TABLES_OF_NAMES.test(table.name));

const findNamesAsValues = ({ renames }: Rewriter, programs: ReadonlyArray<Reached>): string | undefined => {
  for (const { title, entry, program } of programs) {
    const read = program.uses.find((use) => use.how === "reads" && holdsNames(use));
    if (read) return `${title} reads ${label(read)}, where the replica has other names`;
    if (program.asksDatabase && entry.kind !== "table" && renames.database(entry.database) !== entry.database) {
      return `${title} calls DATABASE(), which gives another name on the replica`;
    }
  }
  return undefined;
};

export const keepValues = (rewriter: Rewriter, change: StatementChange, statement: UnderstoodStatement): Renaming => {
  const { renames, memory, context } = rewriter;
  const { kind, verb, references, databaseCalls } = statement;
  // A checksum is meant to come out differently where the replica's rows differ.
  if ((kind !== "data" && kind !== "call") || isChecksumQuery(change)) return { edits: [], doubt: undefined };
  const refuse = (why: string): Renaming => ({ edits: [], doubt: `${why}. ${rowFormatAdvice(context)}` });
  const read = references.find((each) => each.role === "reads" && holdsNames(each));
  if (read) return refuse(`it computes rows from ${label(read)}, where the replica has other names`);
  const hidden = findNamesAsValues(rewriter, reachOf(memory, statement).programs);
  if (hidden) return refuse(hidden);
  if (databaseCalls.length === 0 || renames.database(change.database) === change.database) {
    return { edits: [], doubt: undefined };
  }
  // A literal would give the new table's column another type.
  if (verb === "CREATE TABLE") return refuse("it calls DATABASE(), which gives another name on the replica");
  const bytes = Buffer.from(`(_utf8mb4 X'${Buffer.from(change.database).toString("hex")}')`);
  return { edits: databaseCalls.map((call) => ({ ...call, bytes })), doubt: undefined };
};

/** Warns of a new trigger, function, view or column that gets names as values. Call it after `learn`. */
export const warnOfValues = (rewriter: Rewriter, statement: UnderstoodStatement): string[] => {
  const { verb, kind, references, asksDatabase } = statement;
  const [subject, table] = references;
  if (!subject || kind !== "definition") return [];
  let cause: string | undefined;
  const find = (object: TableName, how: "reads" | "writes" | "calls"): string | undefined =>
    findNamesAsValues(rewriter, reachFrom(rewriter.memory, [{ ...object, how }]).programs);
  if (verb === "CREATE TRIGGER" && table) cause = find(table, "writes");
  else if (verb === "CREATE FUNCTION") cause = find(subject, "calls");
  else if (verb === "CREATE VIEW" || verb === "ALTER VIEW") cause = find(subject, "reads");
  else if (
    verb.endsWith(" TABLE") &&
    asksDatabase &&
    rewriter.renames.database(subject.database) !== subject.database
  ) {
    cause = `a column of ${label(subject)} is computed with DATABASE(), which gives another name on the replica`;
  }
  return cause ? [`${cause}: writes that use it need binlog_format=ROW`] : [];
};
