/** Tells statements apart by their first words. */

import { ProtocolError } from "../../bytes.ts";
import { readAccounts, readGrant, readSystemChange } from "./account.ts";
import { words } from "./cursor.ts";
import { readDelete, readInsert, readLoad, readLoggedCall, readUpdate } from "./data.ts";
import { readDefinition } from "./definition.ts";
import { acceptTables, readRenameTable, readTableList, TABLE_WORDS } from "./lists.ts";
import { readClauses, readWith, seesWith } from "./query.ts";
import type { Reader, Summary } from "./reader.ts";
import { Scope } from "./scope.ts";

const CONTROL = words("BEGIN START COMMIT ROLLBACK SAVEPOINT RELEASE XA");

const readFlush = (reader: Reader): Summary => {
  const verb = "FLUSH";
  if (acceptTables(reader) && reader.seesName() && reader.key() !== "WITH") {
    return { kind: "maintenance", verb, items: readTableList(reader) };
  }
  reader.skipTo("PRIVILEGES");
  return reader.ended ? { kind: "maintenance", verb } : readSystemChange(reader, verb);
};

const readMaintenance = (reader: Reader, verb: string): Summary => {
  if (acceptTables(reader)) return { kind: "maintenance", verb: `${verb} TABLE`, items: readTableList(reader) };
  // MariaDB's ANALYZE runs the statement that follows it.
  if (verb !== "ANALYZE") reader.fail("TABLE");
  if (reader.accept("FORMAT", "=")) reader.take();
  return reader.nested(() => readStatement(reader));
};

const readSet = (reader: Reader): Summary => {
  if (reader.accept("PASSWORD")) return readSystemChange(reader, "SET PASSWORD");
  if (reader.accept("DEFAULT", "ROLE")) return readSystemChange(reader, "SET DEFAULT ROLE");
  reader.expect("STATEMENT");
  readClauses(reader, new Scope(false), () => reader.key() === "FOR");
  reader.expect("FOR");
  return reader.nested(() => readStatement(reader));
};

const readTruncate = (reader: Reader): Summary => {
  reader.accept("TABLE");
  return { kind: "definition", verb: "TRUNCATE TABLE", operations: ["truncate"], items: readTableList(reader) };
};

const readRename = (reader: Reader): Summary => {
  if (reader.acceptAny(TABLE_WORDS)) return readRenameTable(reader);
  reader.expect("USER");
  return readAccounts(reader, "RENAME USER");
};

/** Reads one statement, up to its end or the start of its body. */
export const readStatement = (reader: Reader): Summary => {
  if (reader.ended || (CONTROL.has(reader.key()) && !reader.sees("BEGIN", "NOT"))) {
    const verb = reader.key();
    reader.skipTo();
    return { kind: "control", verb };
  }
  const root = new Scope(true);
  const scope = seesWith(reader) ? new Scope(true, readWith(reader, root)) : root;
  if (reader.bodyOf && (reader.key() === "SELECT" || reader.key() === "(")) {
    readClauses(reader, scope);
    return { kind: "control", verb: "SELECT" };
  }
  const { key: verb, start } = reader.take();
  switch (verb) {
    case "INSERT":
    case "REPLACE":
      return readInsert(reader, scope, verb);
    case "UPDATE":
      return readUpdate(reader, scope);
    case "DELETE":
      return readDelete(reader, scope);
    case "LOAD":
      return readLoad(reader, scope);
    case "SELECT":
      return readLoggedCall(reader, scope);
    case "CREATE":
    case "ALTER":
    case "DROP":
      return readDefinition(reader, verb);
    case "TRUNCATE":
      return readTruncate(reader);
    case "RENAME":
      return readRename(reader);
    case "GRANT":
    case "REVOKE":
      return readGrant(reader, verb);
    case "SET":
      return readSet(reader);
    case "FLUSH":
      return readFlush(reader);
    case "ANALYZE":
    case "OPTIMIZE":
    case "REPAIR":
      return readMaintenance(reader, verb);
    default:
      throw new ProtocolError(`no known statement starts as it does at byte ${start}`);
  }
};
