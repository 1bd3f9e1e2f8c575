/** Statements about users, roles and grants, and others that write the server's own tables. */

import { words } from "./cursor.ts";
import type { Reader, Summary } from "./reader.ts";

const ROUTINES = words("FUNCTION PROCEDURE PACKAGE LIBRARY");

/** Counts the statement as a change to a table of `mysql`, and skips the rest of it. */
export const readSystemChange = (reader: Reader, verb: string, table: string = "user"): Summary => {
  reader.add({ type: "table", role: "changes", database: "mysql", name: table });
  reader.skipTo();
  return { kind: table === "user" ? "account" : "maintenance", verb };
};

const readGrantTarget = (reader: Reader): void => {
  const typed = reader.key(1) !== "." && reader.key(1) !== "TO" && reader.key(1) !== "FROM";
  const routine = typed && (reader.accept("PACKAGE", "BODY") || reader.acceptAny(ROUTINES));
  reader.accept("TABLE");
  if (reader.key() === "*") return;
  if (reader.key(1) === "." && reader.key(2) === "*") reader.database("mentions");
  else reader.object(routine ? "routine" : "table", "needs");
};

/** Starts after GRANT or REVOKE. */
export const readGrant = (reader: Reader, verb: string): Summary => {
  if (!reader.sees("PROXY", "ON")) {
    reader.skipTo("ON", "TO", "FROM");
    if (reader.accept("ON")) readGrantTarget(reader);
  }
  return readSystemChange(reader, verb);
};
