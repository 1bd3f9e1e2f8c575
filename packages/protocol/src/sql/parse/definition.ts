/** CREATE, ALTER and DROP, from their second word on. */

import type { Operation } from "../statement.ts";
import { readSystemChange } from "./account.ts";
import { words } from "./cursor.ts";
import { readTableList } from "./lists.ts";
import { readClauses } from "./query.ts";
import type { Reader, Summary } from "./reader.ts";
import { Scope } from "./scope.ts";
import { readAlterTable, readCreateTable } from "./table.ts";

type Action = "CREATE" | "ALTER" | "DROP";

/** The words between the action and the object's name. */
interface Head {
  readonly action: Action;
  readonly verb: string;
  /** What dropping or replacing the object does to stored rows. */
  readonly operations: ReadonlyArray<Operation>;
  readonly conditionAt: number | undefined;
}

const QUALITIES = words("TEMPORARY UNIQUE FULLTEXT SPATIAL VECTOR ONLINE OFFLINE IGNORE AGGREGATE UNDO");
const DATABASE_OPTIONS = words("DEFAULT CHARACTER CHAR COLLATE READ");
const UNRESERVED_DATABASE_OPTIONS = words("CHARSET COMMENT ENCRYPTION");
const SYNONYMS: Readonly<Record<string, string>> = { SCHEMA: "DATABASE", TABLES: "TABLE" };

const skipDefiner = (reader: Reader): void => {
  reader.take();
  reader.skipEnclosed();
  if (reader.peek().kind === "variable") reader.take();
};

const readDatabase = (reader: Reader, { action, verb, operations, conditionAt }: Head): Summary => {
  const key = reader.key();
  const next = reader.key(1);
  const unnamed =
    DATABASE_OPTIONS.has(key) ||
    (UNRESERVED_DATABASE_OPTIONS.has(key) && !DATABASE_OPTIONS.has(next) && !UNRESERVED_DATABASE_OPTIONS.has(next));
  if (action === "ALTER" && unnamed) {
    reader.add({ type: "database", role: "changes", database: reader.context.database, name: "" });
  } else reader.database("changes");
  reader.skipTo();
  return { kind: "definition", verb, operations, conditionAt };
};

const readTable = (reader: Reader, { action, verb, operations, conditionAt }: Head): Summary => {
  if (action === "DROP") return { kind: "definition", verb, operations, conditionAt, items: readTableList(reader) };
  return action === "ALTER" ? readAlterTable(reader) : { ...readCreateTable(reader, operations), verb };
};

const readView = (reader: Reader, { action, verb, conditionAt }: Head): Summary => {
  if (action === "DROP") return { kind: "definition", verb, conditionAt, items: readTableList(reader) };
  reader.object("table", "changes");
  reader.queryRole = "needs";
  readClauses(reader, new Scope(false));
  return { kind: "definition", verb };
};

const readIndex = (reader: Reader, { verb }: Head): Summary => {
  reader.skipTo("ON");
  reader.expect("ON");
  reader.object("table", "changes");
  reader.skipTo();
  return { kind: "definition", verb };
};

const readTrigger = (reader: Reader, { action, verb, conditionAt }: Head): Summary => {
  const trigger = reader.object("trigger", "changes");
  if (action === "DROP") return { kind: "definition", verb, conditionAt };
  reader.skipTo("ON");
  reader.expect("ON");
  reader.object("table", "changes", trigger);
  return { kind: "definition", verb, bodyOf: trigger };
};

const readRoutine = (reader: Reader, { action, verb }: Head): Summary => {
  // A loadable function belongs to no database.
  if (reader.key(1) === "RETURNS" && reader.key(3) === "SONAME") return readSystemChange(reader, verb, "func");
  if (action === "DROP" && reader.key(1) !== "." && reader.context.database === "") {
    return readSystemChange(reader, verb, "func");
  }
  const routine = reader.object("routine", "changes");
  if (action === "CREATE") return { kind: "definition", verb, bodyOf: routine };
  reader.skipTo();
  return { kind: "definition", verb };
};

const readEvent = (reader: Reader, { verb }: Head): Summary => {
  let event = reader.object("event", "changes");
  reader.skipTo("RENAME", "DO");
  if (reader.accept("RENAME", "TO")) event = reader.object("event", "changes");
  reader.skipTo("DO");
  return { kind: "definition", verb, ...(reader.accept("DO") && { bodyOf: event }) };
};

const readServerWide = (reader: Reader, { verb }: Head): Summary => {
  reader.skipTo();
  return { kind: "maintenance", verb };
};

const readAccount = (reader: Reader, { verb }: Head): Summary => readSystemChange(reader, verb);

const READERS = new Map<string, (reader: Reader, head: Head) => Summary>([
  ["DATABASE", readDatabase],
  ["TABLE", readTable],
  ["SEQUENCE", readTable],
  ["VIEW", readView],
  ["INDEX", readIndex],
  ["TRIGGER", readTrigger],
  ["PROCEDURE", readRoutine],
  ["FUNCTION", readRoutine],
  ["PACKAGE", readRoutine],
  ["LIBRARY", readRoutine],
  ["EVENT", readEvent],
  ["USER", readAccount],
  ["ROLE", readAccount],
  ["SERVER", (reader: Reader, { verb }: Head): Summary => readSystemChange(reader, verb, "servers")],
  ["TABLESPACE", readServerWide],
  ["LOGFILE", readServerWide],
  ["INSTANCE", readServerWide],
  // SPATIAL REFERENCE SYSTEM
  ["REFERENCE", readServerWide],
]);

export const readDefinition = (reader: Reader, action: Action): Summary => {
  let removes = reader.accept("OR", "REPLACE") || action === "DROP";
  for (;;) {
    if (reader.accept("TEMPORARY")) removes = false;
    else if (reader.accept("ALGORITHM", "=") || reader.accept("SQL", "SECURITY")) reader.take();
    else if (reader.accept("DEFINER", "=")) skipDefiner(reader);
    else if (!reader.acceptAny(QUALITIES)) break;
  }
  const object = SYNONYMS[reader.key()] ?? reader.key();
  const read = READERS.get(object) ?? reader.fail(`a known kind of object after ${action}`);
  reader.take();
  if (object === "PACKAGE") reader.accept("BODY");
  const replaces = action === "CREATE" && removes;
  const afterObject = reader.end;
  const conditional = reader.accept("IF", "EXISTS") || reader.accept("IF", "NOT", "EXISTS");
  return read(reader, {
    action,
    verb: `${action} ${object}`,
    operations: removes && (object === "TABLE" || object === "DATABASE") ? ["drop"] : [],
    conditionAt: conditional || replaces || action === "ALTER" ? undefined : afterObject,
  });
};
