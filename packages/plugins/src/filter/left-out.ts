/**
 * A dropped statement can leave the replica without a table that the options keep, or with one that the source has
 * removed. Later changes under that name would stop the replica. They halt the feed instead, or are dropped too.
 */

import type { Change, Decision, Reference, StatementChange, TableName, UnderstoodStatement } from "../api/index.ts";
import { copyMadeBy, databaseOf, type Facts, label, learn, mayFindExisting } from "../names/index.ts";
import { lacksAfter, lacksWithout } from "./foreign-keys.ts";
import type { Filter, Judgement } from "./sides.ts";

const MAKES_TABLE = /^CREATE (TABLE|VIEW|SEQUENCE)$/;

export const askAboutTable = (table: TableName): string =>
  `the statement that made or filled ${label(table)} was dropped. If the replica has that table by now, with its rows, --keep; otherwise --drop, which leaves it out until it is made anew. Either holds for its later changes too`;

export const askAboutLeftover = (name: TableName): string =>
  `the replica may still have an older ${label(name)}, since the statement that removed that was dropped. Drop or rename it on the replica, and --keep`;

export const settleTable = ({ memory }: Filter, change: Change, table: TableName, decision: Decision): void => {
  const leftOut = memory.leftOut(table);
  memory.update(change, "table", table, {
    leftOut: decision === "drop" && leftOut ? { ...leftOut, settled: true } : undefined,
    ...(decision === "keep" && { leftBehind: undefined }),
  });
};

const findUnsettled = ({ memory }: Filter, { kind, verb, references }: UnderstoodStatement): Reference | undefined =>
  references.find((reference, at) => {
    const { type, role } = reference;
    const isUsed = role === "changes" ? at > 0 || !MAKES_TABLE.test(verb) : role === "reads" || role === "needs";
    const leftOut = type === "table" && isUsed ? memory.leftOut(reference) : undefined;
    return leftOut && !leftOut.settled && (kind === "data" || !leftOut.onReplica);
  });

/** Judges a statement that would otherwise be kept. */
export const judgeLeftOut = (filter: Filter, statement: UnderstoodStatement): Judgement => {
  const unsettled = findUnsettled(filter, statement);
  if (unsettled) return { doubt: askAboutTable(unsettled) };
  const { verb, references, temporary, operations } = statement;
  const [made] = references;
  const kind = verb === "CREATE DATABASE" ? "database" : MAKES_TABLE.test(verb) ? "table" : undefined;
  if (!made || !kind || temporary || operations.includes("drop")) return "keep";
  // An archive goes on filling the table that it has.
  if (filter.droppedOperations.has("drop") && mayFindExisting(statement)) return "keep";
  const isLeftOver =
    filter.memory.get(kind, made)?.leftBehind || filter.memory.get("database", databaseOf(made))?.leftBehind;
  return isLeftOver ? { doubt: askAboutLeftover(made) } : "keep";
};

const leftOutByDropping = (filter: Filter, statement: UnderstoodStatement): Facts["leftOut"] => {
  const { verb, temporary } = statement;
  if (temporary) return { onReplica: false, settled: false, temporary };
  const copy = copyMadeBy(statement);
  const isExcludedCopy = copy !== undefined && !filter.rules.keeps(copy.database, copy.original);
  return { onReplica: false, settled: verb === "CREATE VIEW" || isExcludedCopy };
};

/**
 * Learns a statement that renames nothing, with what its outcome means for the replica. `passed` is whether the replica
 * gets it in any form.
 */
export const rememberOutcome = (
  filter: Filter,
  change: StatementChange,
  statement: UnderstoodStatement,
  passed: boolean,
  decision: Decision | undefined,
): void => {
  const { memory, rules } = filter;
  const { verb, references, temporary } = statement;
  const unsettled = decision && findUnsettled(filter, statement);
  // A statement that only reads the table is dropped for its own sake.
  if (unsettled && (decision === "keep" || unsettled.role === "changes"))
    settleTable(filter, change, unsettled, decision);
  const [subject] = references;
  if (!subject || (statement.kind !== "definition" && verb !== "CREATE TABLE")) return;
  const before = subject.type === "table" ? memory.get("table", subject) : undefined;
  const lacks = decision === "drop" ? lacksAfter(filter, statement) : undefined;
  learn(memory, change, statement);

  if (verb === "DROP DATABASE" && !passed && rules.share(subject.database) !== "none") {
    memory.update(change, "database", subject, { leftBehind: true });
  } else if (verb === "DROP TABLE") {
    for (const table of references.filter(({ database, name }) => rules.keeps(database, name))) {
      if (memory.leftOut(table)?.temporary) memory.update(change, "table", table, { leftOut: undefined });
      if (!passed && !temporary) memory.update(change, "table", table, { leftBehind: true });
    }
  } else if (subject.type !== "table" || !rules.keeps(subject.database, subject.name)) return;
  else if (MAKES_TABLE.test(verb) || verb === "ALTER VIEW") {
    // A view that is replaced stays on the replica as it was.
    const isReplaced = verb.endsWith("VIEW") && (verb === "ALTER VIEW" || before?.program) && !before?.leftOut;
    const leftOut =
      passed || isReplaced ? undefined : verb === "ALTER VIEW" ? before?.leftOut : leftOutByDropping(filter, statement);
    if (!temporary || leftOut)
      memory.update(change, "table", subject, { leftOut, leftBehind: passed ? undefined : before?.leftBehind });
    if (passed && decision === "keep")
      memory.update(change, "database", databaseOf(subject), { leftBehind: undefined });
  }
  if (lacks) memory.update(change, "table", subject, { lacks });
  else if (before?.lacks && verb !== "CREATE TABLE" && memory.get("table", subject)?.lacks) {
    memory.update(change, "table", subject, { lacks: lacksWithout(before.lacks, statement) });
  }
};
