/** CREATE TABLE and ALTER TABLE, from the table's name on. */

import type { Operation } from "../statement.ts";
import { words } from "./cursor.ts";
import { QUERY_STARTS, readClauses, readNamingQuery } from "./query.ts";
import type { Reader, Summary } from "./reader.ts";
import { Scope } from "./scope.ts";

const RENAMED_PARTS = words("COLUMN INDEX KEY");
const RENAME_WORDS = words("TO AS =");

const readSubject = (reader: Reader): Scope => {
  const scope = new Scope(false);
  reader.subject = reader.source(scope, "changes", reader.path(), undefined);
  return scope;
};

/** The option of a MERGE table, as opposed to the operator. */
const seesUnion = (reader: Reader): boolean =>
  reader.key() === "UNION" &&
  (reader.key(1) === "=" || (reader.key(1) === "(" && reader.seesName(2) && !QUERY_STARTS.has(reader.key(2))));

const readUnion = (reader: Reader): void => {
  reader.expect("UNION");
  reader.accept("=");
  reader.enclosed(() => {
    while (reader.seesName() || reader.accept(",")) if (reader.seesName()) reader.object("table", "needs");
  });
};

export const readCreateTable = (reader: Reader, operations: ReadonlyArray<Operation>): Summary => {
  const verb = "CREATE TABLE";
  const scope = readSubject(reader);
  if (reader.accept("LIKE") || reader.accept("(", "LIKE")) {
    reader.object("table", "needs");
    reader.accept(")");
  }
  const readRest = (): void => readNamingQuery(reader, scope, "table", seesUnion);
  for (readRest(); seesUnion(reader); readRest()) readUnion(reader);
  return reader.sawQuery
    ? { kind: "data", verb, operations: [...operations, "insert"] }
    : { kind: "definition", verb, operations };
};

const seesAlteration = (reader: Reader): boolean =>
  reader.key() === "TABLE" ||
  (reader.key() === "RENAME" && !RENAMED_PARTS.has(reader.key(1))) ||
  reader.sees("DROP", "PARTITION") ||
  reader.sees("TRUNCATE", "PARTITION") ||
  seesUnion(reader);

export const readAlterTable = (reader: Reader): Summary => {
  const scope = readSubject(reader);
  const operations: Operation[] = [];
  for (readClauses(reader, scope, seesAlteration); seesAlteration(reader); readClauses(reader, scope, seesAlteration)) {
    if (reader.key() === "UNION") readUnion(reader);
    else if (reader.accept("DROP")) operations.push("drop");
    else if (reader.accept("TRUNCATE")) operations.push("truncate");
    else {
      // RENAME TO, or the other table of EXCHANGE PARTITION and CONVERT.
      const renames = reader.take().key === "RENAME";
      if (renames) reader.acceptAny(RENAME_WORDS);
      const other = reader.object("table", "changes");
      if (renames && !reader.bodyOf) reader.details.renamedTo = other;
    }
  }
  return { kind: "definition", verb: "ALTER TABLE", operations };
};
