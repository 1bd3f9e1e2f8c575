/** Finds the objects that an expression names: stored functions, sequences, and the tables before columns. */

import { isBuiltIn } from "../built-in-functions.ts";
import type { Role } from "../statement.ts";
import { hasMode, SqlMode } from "../syntax.ts";
import { type Name, words } from "./cursor.ts";
import type { Reader } from "./reader.ts";
import type { Scope } from "./scope.ts";

const SEQUENCE_FUNCTIONS = words("NEXTVAL LASTVAL SETVAL");
const SEQUENCE_COLUMNS = words("NEXTVAL CURRVAL");
const DATABASE_FUNCTIONS = words("DATABASE SCHEMA");
/** MariaDB qualifies built-in types and functions with these. */
const BUILT_IN_SCHEMAS = words("mariadb_schema oracle_schema maxdb_schema");

const roleIn = (reader: Reader, scope: Scope): Role => (scope.isQuery ? reader.queryRole : "needs");

const isOracle = ({ context }: Reader): boolean => context.flavour !== "mysql" && hasMode(context, SqlMode.oracle);

/** Reads a declaration that borrows the type of a table or column, if one comes next. */
const readBorrowedType = (reader: Reader): boolean => {
  if (
    reader.accept("ROW", "TYPE", "OF") ||
    (reader.key(1) === "%" && reader.key(2) === "ROWTYPE" && isOracle(reader))
  ) {
    reader.object("table", "mentions");
  } else if (reader.accept("TYPE", "OF")) {
    const table = reader.path().slice(0, -1);
    if (table.length > 0) reader.refer("table", "mentions", table);
  } else return false;
  return true;
};

const readCall = (reader: Reader, scope: Scope): void => {
  const key = reader.key();
  if (SEQUENCE_FUNCTIONS.has(key) && reader.context.flavour !== "mysql") {
    reader.take();
    reader.enclosed(() => {
      reader.object("table", roleIn(reader, scope));
      reader.skipTo(")");
    });
    return;
  }
  if (DATABASE_FUNCTIONS.has(key) && reader.key(2) === ")") {
    reader.count();
    reader.details.databaseCalls.push({ start: reader.peek().start, end: reader.peek(2).end });
  }
  // Without a database to look in, a bare name cannot be a stored function.
  if (!scope.isQuery || (reader.bodyOf ?? reader.context).database === "" || isBuiltIn(key)) {
    reader.take();
    return;
  }
  const name = reader.name();
  if (!isBuiltIn(name.text.toUpperCase())) reader.refer("routine", reader.queryRole, [name]);
};

const readPath = (reader: Reader, scope: Scope): void => {
  const path = reader.path();
  const first = path[0] as Name;
  const last = (path.at(-1) as Name).text.toUpperCase();
  const oracle = isOracle(reader);
  if (BUILT_IN_SCHEMAS.has(first.text)) return;
  if (reader.accept(".", "*")) reader.qualifier(scope, path);
  else if (path.length === 1) return;
  else if (oracle && reader.accept("%", "ROWTYPE")) reader.refer("table", "mentions", path);
  else if (oracle && reader.accept("%", "TYPE")) reader.refer("table", "mentions", path.slice(0, -1));
  else if (oracle && SEQUENCE_COLUMNS.has(last)) reader.refer("table", roleIn(reader, scope), path.slice(0, -1));
  else if (reader.key() === "(") reader.refer("routine", roleIn(reader, scope), path.slice(0, 2));
  else reader.qualifier(scope, path.slice(0, -1));
};

/** Takes the next token, and those that make one name with it. */
export const readTerm = (reader: Reader, scope: Scope): void => {
  if (!reader.seesName()) reader.take();
  else if (reader.key(1) === ".") readPath(reader, scope);
  else if (reader.key(1) === "(") readCall(reader, scope);
  else if (reader.accept("NEXT", "VALUE", "FOR") || reader.accept("PREVIOUS", "VALUE", "FOR")) {
    reader.object("table", roleIn(reader, scope));
  } else if (!reader.bodyOf || !readBorrowedType(reader)) reader.take();
};
