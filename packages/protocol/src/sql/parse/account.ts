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

/** Undefined for CURRENT_USER and CURRENT_ROLE. */
export const readAccountName = (reader: Reader): string | undefined => {
  const isCurrent = reader.key().startsWith("CURRENT_");
  const user = reader.peekName().text;
  reader.take();
  reader.skipEnclosed();
  if (reader.peek().kind !== "variable") return isCurrent ? undefined : `${user}@%`;
  const host = reader.peekName().text.toLowerCase();
  reader.take();
  return `${user}@${host || "%"}`;
};

/** Starts at the first account of a CREATE, DROP or RENAME of users or roles. */
export const readAccounts = (reader: Reader, verb: string): Summary => {
  do {
    const account = reader.ended ? undefined : readAccountName(reader);
    reader.count();
    if (account && !reader.bodyOf) reader.details.accounts.push(account);
    reader.skipTo(",", "TO", "DEFAULT");
  } while (reader.accept(",") || reader.accept("TO"));
  return readSystemChange(reader, verb);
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
    const { start } = reader.peek();
    reader.skipTo("ON", "TO", "FROM");
    if (verb === "GRANT" && !reader.bodyOf) reader.details.privilegesAt = { start, end: reader.end };
    if (reader.accept("ON")) readGrantTarget(reader);
  }
  return readSystemChange(reader, verb);
};
