/** Tells what a statement from a binlog does, and to which objects. */

import { isAscii } from "node:buffer";
import { ProtocolError } from "../bytes.ts";
import { Reader, readBody, readStatement } from "./parse/index.ts";
import type { StatementAnalysis, StatementContext, UnderstoodStatement } from "./statement.ts";

/** The statements that a server writes itself, wholly or in part. */
const GENERATED = /^(LOAD DATA|SELECT|(CREATE|ALTER) VIEW|CREATE (TABLE|PROCEDURE|FUNCTION))$/;

const namesOf = ({ references }: UnderstoodStatement): string =>
  references.map(({ database, name }) => `${database}\0${name}`).join("\0");

const reasonOf = (error: unknown): string => {
  if (error instanceof ProtocolError) return error.message;
  throw error;
};

const read = (reader: Reader): UnderstoodStatement => {
  const { kind, verb, operations = [], items = [], conditionAt, bodyOf } = readStatement(reader);
  let bodyProblem: string | undefined;
  if (bodyOf) {
    try {
      readBody(reader, bodyOf);
    } catch (error) {
      bodyProblem = reasonOf(error);
    }
  } else {
    reader.accept(";");
    if (reader.peek().kind !== "end") reader.fail("the end of the statement");
  }
  const references = reader.finish();
  if (kind === "data" && !references.some(({ role }) => role === "changes")) {
    throw new ProtocolError("the table that it changes was not found");
  }
  const names = { references, aliases: [...reader.aliases], commonTables: [...reader.commonTables] };
  const asksDatabase = reader.details.databaseCalls.length > 0;
  return { kind, verb, operations, items, conditionAt, asksDatabase, bodyProblem, ...names, ...reader.details };
};

/** Never throws: what cannot be read is `unknown`, with the reason. */
export const analyzeStatement = (sql: Buffer, context: StatementContext): StatementAnalysis => {
  try {
    const statement = read(new Reader(sql, context));
    if (!GENERATED.test(statement.verb) || (context.charset ?? "utf8").startsWith("utf8") || isAscii(sql))
      return statement;
    const asUtf8 = read(new Reader(sql, { ...context, preferUtf8: true }));
    return namesOf(asUtf8) === namesOf(statement) ? statement : { ...statement, asUtf8 };
  } catch (error) {
    return { kind: "unknown", reason: reasonOf(error) };
  }
};
