/** From the text of a query to its statement. */

import type { SqlSyntax } from "@binrelay/protocol/sql";
import { type SqlError, sqlError } from "../errors.ts";
import { MAX_COLUMNS, MAX_NAME_LENGTH } from "../limits.ts";
import { Cursor } from "./cursor.ts";
import { literal, parseExpression, parseExpressions, RESERVED } from "./expression.ts";
import { parseSet } from "./set.ts";
import { parseShow, skipDefaultChannel } from "./show.ts";
import type { Select, Statement } from "./syntax.ts";

/** How the statements begin that are valid SQL but that only a database server can run. */
const SERVER_VERBS = new Set(
  `ALTER ANALYZE BACKUP BINLOG CALL CHANGE CHECK CHECKSUM CREATE DEALLOCATE DELETE DESC DESCRIBE DROP EXECUTE EXPLAIN
  FLUSH GRANT HANDLER HELP INSERT INSTALL LOAD LOCK OPTIMIZE PREPARE RELEASE RENAME REPAIR REPLACE RESET REVOKE SAVEPOINT
  SHUTDOWN TABLE TRUNCATE UNINSTALL UNLOCK UPDATE VALUES WITH XA`.split(/\s+/),
);

/** Throws a `SqlError`, or the tokenizer's `ProtocolError`. */
export const parse = (sql: string, dialect: SqlSyntax): Statement => {
  const cursor = new Cursor(sql, dialect);
  if (cursor.peek().kind === "end") throw sqlError("emptyQuery", "Query was empty");
  const statement = parseStatement(cursor);
  if (cursor.peek().kind !== "end") throw cursor.unexpected("the end of the statement");
  return statement;
};

const parseStatement = (cursor: Cursor): Statement => {
  if (cursor.accept("SELECT")) return parseSelect(cursor);
  if (cursor.accept("SET")) return parseSet(cursor);
  if (cursor.accept("SHOW")) return parseShow(cursor);
  if (cursor.accept("DO")) return { kind: "do", values: parseExpressions(cursor) };
  if (cursor.accept("USE")) return { kind: "use", database: cursor.name() };
  if (cursor.accept("KILL")) return parseKill(cursor);
  if (cursor.accept("PURGE")) return parsePurge(cursor);
  if (cursor.accept("START", "TRANSACTION")) {
    cursor.list(() => cursor.acceptOne("READ ONLY", "READ WRITE"));
    if (cursor.accept("WITH")) throw cursor.unsupported();
    return { kind: "transaction" };
  }
  if (cursor.acceptOne("BEGIN", "COMMIT", "ROLLBACK")) {
    cursor.accept("WORK");
    return { kind: "transaction" };
  }
  const verb = cursor.acceptOne("START", "STOP");
  if (verb !== undefined) return parseSourceControl(cursor, verb === "START" ? "startSource" : "stopSource");
  throw SERVER_VERBS.has(cursor.peek().key) ? cursor.unsupported() : cursor.unexpected("a statement");
};

/** Monitoring agents read these by default. They describe InnoDB's compressed pages, of which the relay has none. */
const EMPTY_TABLES = ["information_schema.innodb_cmp", "information_schema.innodb_cmpmem"];

const noTables = (): SqlError =>
  sqlError("noSuchTable", "binrelay has no tables; read definitions and data from a database server");

const parseSelectOfTable = (cursor: Cursor): Select => {
  const isPlainList = cursor.rest().every(({ kind, key }) => kind === "word" || [",", ".", ""].includes(key));
  if (!isPlainList) throw noTables();
  const items = cursor.list(() => ({ name: cursor.name(), value: literal(null) }));
  if (items.length > MAX_COLUMNS || !cursor.accept("FROM")) throw noTables();
  const table = [cursor.next(), cursor.next(), cursor.next()].map((token) => cursor.valueOf(token).toLowerCase());
  if (!EMPTY_TABLES.includes(table.join(""))) throw noTables();
  return { kind: "select", items, where: literal(0n), limit: cursor.limit() };
};

const parseSelect = (cursor: Cursor): Select => {
  if (cursor.rest().some((token, at, rest) => token.key === "FROM" && rest[at + 1]?.key !== "DUAL")) {
    return parseSelectOfTable(cursor);
  }
  cursor.accept("SQL_NO_CACHE");
  const items = cursor.list(() => parseItem(cursor));
  if (items.length > MAX_COLUMNS) throw sqlError("tooBig", `A result may have at most ${MAX_COLUMNS} columns`);
  cursor.accept("FROM", "DUAL");
  const where = cursor.accept("WHERE") ? parseExpression(cursor) : undefined;
  return { kind: "select", items, where, limit: cursor.limit() };
};

const parseItem = (cursor: Cursor): Select["items"][number] => {
  const first = cursor.peek();
  const value = parseExpression(cursor);
  const { kind, key } = cursor.peek();
  if (cursor.accept("AS") || kind === "string" || kind === "quoted" || (kind === "word" && !RESERVED.has(key))) {
    return { name: cursor.name(), value };
  }
  // Without an alias, a string names its column by its value, a keyword in upper case, and all else as it was written.
  let name = cursor.textSince(first);
  if (value.kind === "literal" && first.kind === "string") name = String(value.value);
  else if (value.kind === "literal" && first === cursor.peek(-1) && first.key !== "") name = first.key;
  return { name: name.slice(0, MAX_NAME_LENGTH), value };
};

const parseKill = (cursor: Cursor): Statement => {
  cursor.acceptOne("HARD", "SOFT");
  const queryOnly = cursor.acceptOne("CONNECTION", "QUERY") === "QUERY";
  if (cursor.acceptOne("USER", "ID")) throw cursor.unsupported();
  return { kind: "kill", id: parseExpression(cursor), queryOnly };
};

const parsePurge = (cursor: Cursor): Statement => {
  cursor.expect("BINARY LOGS", "MASTER LOGS");
  return cursor.expect("TO", "BEFORE") === "TO"
    ? { kind: "purgeTo", file: cursor.string() }
    : { kind: "purgeBefore", date: parseExpression(cursor) };
};

const parseSourceControl = (cursor: Cursor, kind: "startSource" | "stopSource"): Statement => {
  if (!cursor.acceptOne("SLAVE", "REPLICA", "ALL SLAVES", "ALL REPLICAS")) throw cursor.unsupported();
  const threads = cursor.list(() => cursor.acceptOne("IO_THREAD", "SQL_THREAD"));
  skipDefaultChannel(cursor);
  // The relay only receives: it has no applier to control, or to stop at a position.
  if (threads.every((thread) => thread === "SQL_THREAD") || cursor.accept("UNTIL")) throw cursor.unsupported();
  return { kind };
};
