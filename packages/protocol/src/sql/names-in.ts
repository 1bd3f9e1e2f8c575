/** What can still be told of a statement that is too large or too deep to analyse. */

import { ProtocolError } from "../bytes.ts";
import { Cursor, words } from "./parse/index.ts";
import type { Reference, StatementContext } from "./statement.ts";

const WRITES = words("INSERT REPLACE UPDATE DELETE");
const MAX_DISTINCT_NAMES = 200_000;

/**
 * Every object that an INSERT, REPLACE, UPDATE or DELETE could name, and many that it does not: each word counts.
 * Undefined for any other statement, and for one whose words cannot be read.
 */
export const possibleNames = (
  sql: Buffer,
  context: StatementContext,
): Array<Pick<Reference, "database" | "name">> | undefined => {
  const cursor = new Cursor(sql, context);
  const names = new Map<string, Pick<Reference, "database" | "name">>();
  const add = (database: string, name: string): void => {
    if (database !== "") names.set(`${database}\0${name}`, { database, name });
  };
  try {
    if (!WRITES.has(cursor.take().key)) return undefined;
    while (cursor.peek().kind !== "end") {
      if (names.size > MAX_DISTINCT_NAMES) return undefined;
      if (!cursor.seesName()) {
        cursor.take();
        continue;
      }
      const [first = "", second] = cursor.path().map(({ text }) => text);
      if (second === undefined) add(context.database, first);
      else add(first, second);
    }
  } catch (error) {
    if (error instanceof ProtocolError) return undefined;
    throw error;
  }
  return [...names.values()];
};
