/** What a statement does without showing it: through triggers, views, routines and foreign keys. */

import type { Reference, StatementChange, TableName, UnderstoodStatement } from "../api/index.ts";
import { isCatalog, label, type ObjectId, type Reach, type Reached, reachFrom, reachOf } from "../names/index.ts";
import { rowFormatAdvice } from "../verdicts/index.ts";
import { findUnsharedKey } from "./foreign-keys.ts";
import { lacksAccount, noteAccount } from "./grants.ts";
import { type Filter, type Judgement, keepsRows, whyNotKept } from "./sides.ts";

type Use = Reached["program"]["uses"][number];

const ANY_WRITE = ["insert", "update", "delete"];

const keeps = (filter: Filter, use: Use): boolean =>
  use.how === "calls" ? filter.rules.keeps(use.database, use.name) : keepsRows(filter, use);

/**
 * A program that `runs` on the replica too must find there every object that it uses. One that runs only on the source
 * must not write a kept table.
 */
const findCrossing = (
  filter: Filter,
  programs: ReadonlyArray<Reached>,
  runs: boolean,
): { title: string; use: Use } | undefined => {
  for (const { title, program } of programs) {
    const use = program.uses.find((each) =>
      runs ? !keeps(filter, each) && !isCatalog(each) : each.how === "writes" && keeps(filter, each),
    );
    if (use) return { title, use };
  }
  return undefined;
};

const findIgnoredKey = (filter: Filter, statement: UnderstoodStatement, { programs }: Reach): string | undefined => {
  const { ignoresErrors, references, operations } = statement;
  const keys = [
    ...(ignoresErrors ? references.filter(({ role }) => role === "changes") : []).map((table) =>
      findUnsharedKey(filter, table, operations),
    ),
    ...programs
      .filter(({ program }) => ignoresErrors || program.ignoresErrors)
      .flatMap(({ program }) => program.uses.filter(({ how }) => how === "writes"))
      .map((table) => findUnsharedKey(filter, table, ANY_WRITE)),
  ];
  return keys.find((key) => key !== undefined);
};

const withoutDefiner = (filter: Filter, { programs }: Reach): Reached | undefined =>
  programs.find(({ program: { definer } }) => definer !== undefined && lacksAccount(filter, definer));

/** The operator has kept a statement that needs a dropped account, which means that the replica has that account now. */
export const confirmDefiners = (filter: Filter, change: StatementChange, statement: UnderstoodStatement): void => {
  for (const { program } of reachOf(filter.memory, statement).programs) {
    if (program.definer) noteAccount(filter, change, program.definer, false);
  }
};

/** A logged call goes by what its function writes, if all of that is known. */
const sideOfCall = (filter: Filter, { programs, unknown }: Reach, byName: "keep" | "drop"): "keep" | "drop" => {
  const writes = programs.flatMap(({ program }) => program.uses.filter(({ how }) => how === "writes"));
  return unknown.length === 0 && writes.length > 0 && !writes.some((use) => keeps(filter, use)) ? "drop" : byName;
};

export const judgeUnseen = (
  filter: Filter,
  change: StatementChange,
  statement: UnderstoodStatement,
  byName: "keep" | "drop",
): Judgement => {
  const { rules, memory, context } = filter;
  const { kind, references } = statement;
  if (kind !== "data" && kind !== "call") return byName;
  const refuse = (why: string): Judgement => ({ doubt: `${why}. ${rowFormatAdvice(context)}` });
  const reach = reachOf(memory, statement);
  const judgement = kind === "call" ? sideOfCall(filter, reach, byName) : byName;

  const crossing = findCrossing(filter, reach.programs, judgement === "keep");
  if (crossing) {
    const { title, use } = crossing;
    return refuse(
      `${title} ${use.how} ${label(use)}, which is ${judgement === "keep" ? whyNotKept(filter, use) : "kept"}`,
    );
  }
  // A routine that is not known is taken to stay within its own database.
  const call = reach.unknown.find(({ database }) => {
    const share = rules.share(database);
    return (kind === "call" && share === "some") || (judgement === "drop" && share === "all");
  });
  if (call) return refuse(`it calls ${label(call)}, and which tables that changes cannot be seen`);
  // MySQL lists the database of every table that the statement opened.
  const used = reach.programs.flatMap(({ program }): ReadonlyArray<TableName> => program.uses);
  const named = new Set([...references, ...used].map(({ database }) => database.toLowerCase()));
  const reached = change.updatedDatabases?.find(
    (database) => !named.has(database.toLowerCase()) && (rules.share(database) === "none") === (judgement === "keep"),
  );
  if (reached !== undefined) {
    return refuse(
      `a trigger, view or function takes it into ${reached}, which ${judgement === "keep" ? "is excluded" : "has kept tables"}`,
    );
  }
  if (judgement === "drop") return judgement;

  const key = findIgnoredKey(filter, statement, reach);
  if (key) return refuse(`it ignores the rows that ${key} refuses, and the replica does not have that key`);
  const orphan = withoutDefiner(filter, reach);
  if (!orphan) return judgement;
  const what = `${orphan.title} runs as ${orphan.program.definer}, an account whose creation the filter dropped`;
  return { doubt: `${what}. Create it on the replica with its grants, and --keep; that is not asked again` };
};

const warnOfProgram = (filter: Filter, entry: ObjectId): string[] => {
  const { memory, rules } = filter;
  const { program, table } = memory.get(entry.kind, entry) ?? {};
  if (!program || rules.keepsAll) return [];
  const home = { database: entry.database, name: table ?? entry.name };
  const title = entry.kind === "trigger" ? `a trigger on ${label(home)}` : `the function ${label(home)}`;
  const runs = entry.kind === "trigger" ? keepsRows(filter, home) : rules.keeps(home.database, home.name);
  const { programs, unknown } = reachFrom(memory, program.uses);
  const remedy = `writes that ${entry.kind === "trigger" ? "fire" : "call"} it need binlog_format=ROW`;
  const crossing = findCrossing(filter, [{ title, entry, program }, ...programs], runs);
  if (crossing) {
    const through = crossing.title === title ? "" : ` through ${crossing.title}`;
    return [`${title} uses ${label(crossing.use)}${through}, and only one of the two is kept: ${remedy}`];
  }
  const unseen = unknown.find(({ database }) => rules.share(database) !== (runs ? "all" : "none"));
  return unseen ? [`${title} calls ${label(unseen)}, and which tables that changes is not known: ${remedy}`] : [];
};

/** The triggers and functions that run a routine, itself among them. A CALL is logged as the statements that it runs. */
const callersOf = ({ memory }: Filter, routine: ObjectId): ObjectId[] => {
  const found = new Map([[memory.key(routine.kind, routine), routine]]);
  for (const entry of found.values()) {
    if (entry.kind !== "function" && entry.kind !== "procedure") continue;
    for (const caller of memory.dependents("function", entry)) found.set(memory.key(caller.kind, caller), caller);
  }
  return [...found.values()].filter(({ kind }) => kind === "trigger" || kind === "function");
};

/** Warns of a new trigger or routine that joins kept and excluded tables. Call it after `learn`. */
export const warnOfUnseen = (filter: Filter, { verb, references }: UnderstoodStatement): string[] => {
  const { database, name } = (references[0] ?? {}) as Reference;
  if (verb === "CREATE TRIGGER") return warnOfProgram(filter, { kind: "trigger", database, name });
  if (verb !== "CREATE FUNCTION" && verb !== "CREATE PROCEDURE") return [];
  const routine = { kind: verb === "CREATE FUNCTION" ? "function" : "procedure", database, name } as const;
  return callersOf(filter, routine).flatMap((caller) => warnOfProgram(filter, caller));
};

/** For a statement that is kept. Every server has a root account. */
export const warnOfDefiner = (filter: Filter, { definer, references: [made] }: UnderstoodStatement): string[] => {
  if (!definer || !made) return [];
  const isDropped = lacksAccount(filter, definer);
  if (!isDropped && (definer.startsWith("root@") || filter.rules.keeps("mysql", "user"))) return [];
  const why = isDropped ? "an account whose creation the filter dropped" : "and the filter drops accounts";
  return [
    `the definer of ${label(made)} is ${definer}, ${why}. The replica needs that account and its grants to run it`,
  ];
};
