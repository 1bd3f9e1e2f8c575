/** Keeps a plugin's memory in step with the statements that make, rename and drop objects. */

import type { Reference, StatementChange, TableName, UnderstoodStatement } from "../api/index.ts";
import type { Facts, Memory, Program } from "./memory.ts";

const nameOf = ({ database, name }: TableName): TableName => ({ database, name });

export const label = ({ database, name }: TableName): string => (name === "" ? database : `${database}.${name}`);

export const databaseOf = ({ database }: TableName): TableName => ({ database, name: "" });

/** The tables that it renames, in order. */
export const renamesIn = (statement: UnderstoodStatement): Array<readonly [from: Reference, to: Reference]> => {
  const { verb, items, references, renamedTo } = statement;
  if (verb === "RENAME TABLE") return items.map((item) => item.references as [Reference, Reference]);
  return renamedTo && references[0] ? [[references[0], renamedTo]] : [];
};

/** Whether a CREATE says IF NOT EXISTS, and so may have found the object there. */
export const mayFindExisting = ({ conditionAt, operations }: UnderstoodStatement): boolean =>
  conditionAt === undefined && !operations.includes("drop");

const programOf = ({ references, definer, ignoresErrors, asksDatabase }: UnderstoodStatement): Program => {
  const uses = new Map<string, Program["uses"][number]>();
  for (const { type, role, whenRun = role === "needs" ? "reads" : undefined, database, name } of references) {
    if ((type !== "table" && type !== "routine") || (whenRun !== "changes" && whenRun !== "reads")) continue;
    const how = type === "routine" ? "calls" : whenRun === "changes" ? "writes" : "reads";
    uses.set(`${how}\0${database}\0${name}`, { database, name, how });
  }
  return { uses: [...uses.values()], ignoresErrors, asksDatabase, ...(definer && { definer }) };
};

const numbered = (table: string): string => `${table}_ibfk_`;

/** A server renames the foreign keys whose names look derived from their table's. */
const followTable = (key: string, from: string, to: string): string =>
  key.toLowerCase().startsWith(numbered(from).toLowerCase()) ? `${to}${key.slice(from.length)}` : key;

/** The names of the statement's foreign keys, as the server gives them where the statement does not. */
export const foreignKeyNames = (memory: Memory, { foreignKeys, verb }: UnderstoodStatement): string[] => {
  const table = foreignKeys[0]?.table;
  if (!table) return [];
  const prefix = numbered(table.name);
  const existing = (verb === "ALTER TABLE" && memory.get("table", table)?.foreignKeys) || [];
  const numbers = existing.map(({ name }) => (name.startsWith(prefix) && Number(name.slice(prefix.length))) || 0);
  let last = Math.max(0, ...numbers);
  return foreignKeys.map(({ name }) => name ?? `${prefix}${++last}`);
};

const learnForeignKeys = (memory: Memory, change: StatementChange, statement: UnderstoodStatement): void => {
  const table = statement.references[0] as Reference;
  const names = foreignKeyNames(memory, statement);
  const dropped = statement.parts.filter((part) => part.dropped && part.kind !== "index");
  if (names.length + dropped.length === 0) return;
  const remaining = (memory.get("table", table)?.foreignKeys ?? []).filter(
    ({ name }) => !dropped.some((part) => part.name.toLowerCase() === name.toLowerCase()),
  );
  const added = statement.foreignKeys.map(({ parent, cascades }, at) => ({
    name: names[at] as string,
    parent: nameOf(parent),
    cascades,
  }));
  memory.update(change, "table", table, { foreignKeys: [...remaining, ...added] });
};

const forgetTable = (memory: Memory, change: StatementChange, table: TableName): void => {
  for (const name of memory.get("table", table)?.triggers ?? []) {
    memory.set(change, "trigger", { database: table.database, name }, undefined);
  }
  memory.set(change, "table", table, undefined);
};

const forgetTrigger = (memory: Memory, change: StatementChange, trigger: TableName): void => {
  const name = memory.get("trigger", trigger)?.table;
  if (name === undefined) return;
  const table = { database: trigger.database, name };
  const triggers = memory.get("table", table)?.triggers?.filter((each) => each !== memory.fold(trigger.name));
  memory.update(change, "table", table, { triggers });
  memory.set(change, "trigger", trigger, undefined);
};

const learnTrigger = (memory: Memory, change: StatementChange, statement: UnderstoodStatement): void => {
  const [trigger, table] = statement.references as [Reference, Reference];
  forgetTrigger(memory, change, trigger);
  const triggers = [...(memory.get("table", table)?.triggers ?? []), memory.fold(trigger.name)];
  memory.update(change, "table", table, { triggers });
  memory.set(change, "trigger", trigger, {
    table: table.name,
    firesOn: statement.firesOn,
    program: programOf(statement),
  });
};

/** Triggers and foreign keys follow a table that is renamed. Views and bodies go on using the old name. */
export const moveTable = (memory: Memory, change: StatementChange, from: TableName, to: TableName): void => {
  const known = memory.get("table", from) ?? {};
  const follow = (name: string): string => followTable(name, from.name, to.name);
  memory.set(change, "table", from, undefined);
  memory.set(change, "table", to, {
    ...known,
    foreignKeys: known.foreignKeys?.map((key) => ({ ...key, name: follow(key.name) })),
    lacks: known.lacks && { ...known.lacks, keys: known.lacks.keys.map(follow) },
  });
  for (const name of known.triggers ?? []) {
    memory.update(change, "trigger", { database: to.database, name }, { table: to.name });
  }
  for (const child of memory.dependents("table", from)) {
    const foreignKeys = memory
      .get("table", child)
      ?.foreignKeys?.map((key) =>
        memory.key("table", key.parent) === memory.key("table", from) ? { ...key, parent: nameOf(to) } : key,
      );
    memory.update(change, "table", child, { foreignKeys });
  }
};

/** Learns all but renames, which the caller passes to `moveTable`, one by one, after this. */
export const learn = (memory: Memory, change: StatementChange, statement: UnderstoodStatement): void => {
  const { verb, references, temporary } = statement;
  const [subject] = references;
  if (!subject || temporary) return;
  const withProgram = (): Facts => ({ program: programOf(statement) });
  switch (verb) {
    case "CREATE DATABASE":
    case "DROP DATABASE":
      if (verb === "CREATE DATABASE" && mayFindExisting(statement)) return;
      for (const entry of memory.within(subject.database)) memory.set(change, entry.kind, entry, undefined);
      return;
    case "CREATE TABLE":
      if (!mayFindExisting(statement)) forgetTable(memory, change, subject);
      else if (memory.get("table", subject)?.foreignKeys) return;
      learnForeignKeys(memory, change, statement);
      return;
    case "ALTER TABLE":
      learnForeignKeys(memory, change, statement);
      return;
    case "DROP TABLE":
    case "DROP VIEW":
    case "DROP SEQUENCE":
      for (const table of references) forgetTable(memory, change, table);
      return;
    case "CREATE VIEW":
    case "ALTER VIEW":
      memory.update(change, "table", subject, withProgram());
      return;
    case "CREATE TRIGGER":
      learnTrigger(memory, change, statement);
      return;
    case "DROP TRIGGER":
      forgetTrigger(memory, change, subject);
      return;
    case "CREATE FUNCTION":
    case "CREATE PROCEDURE":
    case "DROP FUNCTION":
    case "DROP PROCEDURE": {
      const isRead = subject.type === "routine" && verb.startsWith("CREATE") && !statement.bodyProblem;
      memory.set(
        change,
        verb.endsWith("FUNCTION") ? "function" : "procedure",
        subject,
        isRead ? withProgram() : undefined,
      );
    }
  }
};
