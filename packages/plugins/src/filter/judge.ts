/** Whether a statement, or one entry of its list, is kept: it goes by the objects that it changes. */

import type { FeedContext, Reference, StatementChange, UnderstoodStatement } from "../api/index.ts";
import { copyMadeBy } from "../names/index.ts";
import type { Selection } from "./selection.ts";

export type Ruling = "keep" | "drop" | { readonly doubt: string };

/** Every server has these, whatever is replicated. */
const BUILT_IN_DATABASE = /^(information_schema|performance_schema|sys)$/i;

/** A bit of sql_mode. MySQL 8 has dropped it, and never creates an account in a GRANT. */
const NO_AUTO_CREATE_USER = 1n << 28n;
const ACCOUNT_CLAUSE = /\b(IDENTIFIED|REQUIRE|MAX_(QUERIES|UPDATES|CONNECTIONS|USER|STATEMENT)_\w+)\b/i;

const label = ({ database, name }: Reference): string => (name === "" ? database : `${database}.${name}`);

const isKept = (selection: Selection, { type, database, name }: Reference): boolean =>
  // A trigger goes with its table. DROP TRIGGER does not name that, so it stays if the table might have.
  type === "database" || type === "trigger" ? selection.share(database) !== "none" : selection.keeps(database, name);

export const judgeObjects = (selection: Selection, references: ReadonlyArray<Reference>): Ruling => {
  const changed = references.filter(({ role }) => role === "changes");
  const deciding = changed.length > 1 ? changed.filter(({ type }) => type !== "trigger") : changed;
  const kept = deciding.find((reference) => isKept(selection, reference));
  const excluded = deciding.find((reference) => !isKept(selection, reference));
  if (!kept) return excluded ? "drop" : "keep";
  if (excluded) {
    const sides = `${label(kept)}, which is kept, and ${label(excluded)}, which is excluded`;
    return { doubt: `it changes, or may change, both ${sides}. Include or exclude both` };
  }
  const missing = references.find(
    (each) =>
      (each.role === "reads" || (each.role === "needs" && !BUILT_IN_DATABASE.test(each.database))) &&
      !isKept(selection, each),
  );
  if (!missing) return "keep";
  const what = `${missing.type === "routine" ? "the routine " : ""}${label(missing)}, which is excluded`;
  return missing.role === "reads"
    ? { doubt: `it computes rows of ${label(kept)} from ${what}. Include that too, or log it with binlog_format=ROW` }
    : { doubt: `it changes ${label(kept)} in a way that needs ${what}. Include or exclude both` };
};

/** Whether a GRANT or REVOKE on an excluded object can be left out: it neither creates nor alters the account. */
export const isMootGrant = (
  { sql, sqlMode }: StatementChange,
  { verb }: UnderstoodStatement,
  { flavour, version }: FeedContext,
): boolean => {
  if (verb !== "GRANT") return verb === "REVOKE";
  if (flavour === "mysql" && Number.parseInt(version, 10) >= 8) return true;
  return (sqlMode & NO_AUTO_CREATE_USER) !== 0n && !ACCOUNT_CLAUSE.test(sql.toString("latin1"));
};

/** Stops a kept table that is about to be filled with the rows of an excluded one. */
export const judgeCopy = (selection: Selection, statement: UnderstoodStatement): Ruling => {
  const copy = copyMadeBy(statement);
  if (!copy || selection.keeps(copy.database, copy.original)) return "keep";
  const { database, name, original } = copy;
  const what = `${database}.${name} looks like an online schema change's copy of ${database}.${original}, which is excluded`;
  return { doubt: `${what}. Exclude ${database}._${original}_* too, and reload` };
};

/** Looks for signs that a statement wrote more than it names, through a trigger, a view or a stored function. */
export const judgeUnseen = (
  selection: Selection,
  change: StatementChange,
  statement: UnderstoodStatement,
  ruling: "keep" | "drop",
): Ruling => {
  if (statement.kind !== "data" && statement.kind !== "call") return ruling;
  const remedy = "Log it with binlog_format=ROW";
  // A function is taken to stay within its own database.
  const call = statement.references.find(({ type, database }) => {
    const share = selection.share(database);
    return type === "routine" && (statement.kind === "call" ? share === "some" : ruling === "drop" && share === "all");
  });
  if (call) return { doubt: `it calls ${label(call)}, and which tables that changes cannot be seen. ${remedy}` };
  // MySQL lists the database of every table that the statement opened.
  const named = new Set(statement.references.map(({ database }) => database.toLowerCase()));
  const reached = change.updatedDatabases?.find(
    (database) => !named.has(database.toLowerCase()) && (selection.share(database) === "none") === (ruling === "keep"),
  );
  if (reached === undefined) return ruling;
  const side = ruling === "keep" ? "is excluded" : "has kept tables";
  return { doubt: `a trigger, view or function takes it into ${reached}, which ${side}. ${remedy}` };
};

export const judgeOperations = (dropped: ReadonlySet<string>, { operations, verb }: UnderstoodStatement): Ruling => {
  const unwanted = operations.find((operation) => dropped.has(operation));
  if (!unwanted) return "keep";
  if (!verb.startsWith("CREATE") && operations.every((operation) => dropped.has(operation))) return "drop";
  return { doubt: `it can ${unwanted}, which dropOperations forbids, and cannot be split from what else it does` };
};

/** Statement-format writes that fire such a trigger go wrong on the replica, and do not show it themselves. */
export const triggerWarning = (selection: Selection, statement: UnderstoodStatement): string | undefined => {
  if (statement.verb !== "CREATE TRIGGER") return undefined;
  const [table, ...used] = statement.references.filter(({ type, role }) => type === "table" && role !== "qualifies");
  const across = table && used.find((other) => isKept(selection, other) !== isKept(selection, table));
  return (
    across &&
    `a trigger on ${label(table)} uses ${label(across)}, and only one of the two is kept: writes that fire it need binlog_format=ROW`
  );
};
