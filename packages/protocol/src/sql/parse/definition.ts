/** CREATE, ALTER and DROP, from their second word on. */

import type { Operation } from "../statement.ts";
import { readAccountName, readAccounts, readSystemChange } from "./account.ts";
import { words } from "./cursor.ts";
import { addPart } from "./keys.ts";
import { readTableList } from "./lists.ts";
import { readClauses, readNamingQuery } from "./query.ts";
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
  /** A JSON duality view has one column, whose name is fixed. */
  readonly isDuality: boolean;
}

const QUALITIES = words("TEMPORARY UNIQUE FULLTEXT SPATIAL VECTOR ONLINE OFFLINE IGNORE AGGREGATE UNDO");
const VIEW_QUALITIES = words("JSON RELATIONAL DUALITY MATERIALIZED");
const TRIGGER_EVENTS: Readonly<Record<string, Operation>> = { INSERT: "insert", UPDATE: "update", DELETE: "delete" };
const DATABASE_OPTIONS = words("DEFAULT CHARACTER CHAR COLLATE READ");
const UNRESERVED_DATABASE_OPTIONS = words("CHARSET COMMENT ENCRYPTION");
const SYNONYMS: Readonly<Record<string, string>> = { SCHEMA: "DATABASE", TABLES: "TABLE" };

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
  return action === "ALTER" ? readAlterTable(reader) : { ...readCreateTable(reader, operations), verb, conditionAt };
};

const readView = (reader: Reader, { action, verb, conditionAt, isDuality }: Head): Summary => {
  if (action === "DROP") return { kind: "definition", verb, conditionAt, items: readTableList(reader) };
  reader.object("table", "changes");
  reader.queryRole = "needs";
  if (isDuality) readClauses(reader, new Scope(false));
  else readNamingQuery(reader, new Scope(false), "view");
  reader.queryRole = "reads";
  return { kind: "definition", verb };
};

const readIndex = (reader: Reader, { action, verb }: Head): Summary => {
  const name = reader.name();
  reader.skipTo("ON");
  reader.expect("ON");
  addPart(reader, { kind: "index", table: reader.object("table", "changes"), dropped: action === "DROP" }, name);
  reader.skipTo();
  return { kind: "definition", verb };
};

const readTrigger = (reader: Reader, { action, verb, conditionAt }: Head): Summary => {
  const trigger = reader.object("trigger", "changes");
  if (action === "DROP") return { kind: "definition", verb, conditionAt };
  // MariaDB 12 takes several events, joined by OR.
  if (reader.key(2) === "ON") reader.details.firesOn = TRIGGER_EVENTS[reader.key(1)];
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

const readAccount = (reader: Reader, { action, verb }: Head): Summary =>
  action === "ALTER" ? readSystemChange(reader, verb) : readAccounts(reader, verb);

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
  ["COMPRESSION_DICTIONARY", readServerWide],
  // MASKING POLICY and RESOURCE GROUP
  ["MASKING", readServerWide],
  ["RESOURCE", readServerWide],
  // SPATIAL REFERENCE SYSTEM
  ["REFERENCE", readServerWide],
]);

export const readDefinition = (reader: Reader, action: Action): Summary => {
  const removes = reader.accept("OR", "REPLACE") || action === "DROP";
  let temporary = false;
  let definer: string | undefined;
  let isDuality = false;
  for (;;) {
    if (reader.accept("TEMPORARY")) temporary = true;
    else if (reader.accept("SQL", "SECURITY", "INVOKER")) definer = undefined;
    else if (reader.acceptAny(VIEW_QUALITIES)) isDuality ||= reader.previous === "DUALITY";
    else if (reader.accept("ALGORITHM", "=") || reader.accept("SQL", "SECURITY")) reader.take();
    else if (reader.accept("DEFINER", "=")) definer = readAccountName(reader);
    else if (!reader.acceptAny(QUALITIES)) break;
  }
  if (!reader.bodyOf) Object.assign(reader.details, { temporary, definer });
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
    isDuality,
    operations: removes && !temporary && (object === "TABLE" || object === "DATABASE") ? ["drop"] : [],
    conditionAt: conditional || replaces || action === "ALTER" ? undefined : afterObject,
  });
};
