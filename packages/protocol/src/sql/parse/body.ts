/**
 * The body of a routine, trigger or event. Control flow is passed over: the statements inside it begin with reserved
 * words, and run to a semicolon.
 */

import type { Reference } from "../statement.ts";
import { words } from "./cursor.ts";
import { readStatement } from "./dispatch.ts";
import { readTerm } from "./expression.ts";
import { readClauses, readGroup, seesWith } from "./query.ts";
import type { Reader } from "./reader.ts";
import { Scope } from "./scope.ts";

const STATEMENTS = words("SELECT UPDATE DELETE CREATE ALTER DROP RENAME GRANT REVOKE ANALYZE OPTIMIZE");
/** These are functions too. */
const STATEMENTS_OR_FUNCTIONS = words("INSERT REPLACE");
/** These are not reserved, so they begin a statement only where one can begin. */
const UNRESERVED_STATEMENTS = words("TRUNCATE FLUSH REPAIR");
const BEFORE_STATEMENT = words("; BEGIN ATOMIC THEN ELSE DO LOOP REPEAT ROW ) DETERMINISTIC DATA SQL DEFINER INVOKER");
const AFTER_VARIABLE = words("( . , ; = := )");
const TABLE_LISTINGS = words("COLUMNS FIELDS INDEX INDEXES KEYS");
const DATABASE_LISTINGS = words("TABLES STATUS TRIGGERS EVENTS");
/** What follows EXPLAIN when it does not describe a table. */
const EXPLAINED = words("FORMAT EXTENDED PARTITIONS TABLE VALUES FOR INTO (");
const SHOWN_ROUTINES = words("PROCEDURE FUNCTION TRIGGER EVENT");

const seesStatement = (reader: Reader): boolean => {
  const key = reader.key();
  if (STATEMENTS_OR_FUNCTIONS.has(key)) return reader.key(1) !== "(";
  if (UNRESERVED_STATEMENTS.has(key)) {
    if (reader.key(1) === "TABLE") return true;
    return BEFORE_STATEMENT.has(reader.previous) && reader.seesName(1) && !AFTER_VARIABLE.has(reader.key(1));
  }
  return (STATEMENTS.has(key) && !reader.sees("DROP", "PREPARE")) || seesWith(reader);
};

/** The database may come after the table, as in `SHOW COLUMNS FROM t FROM shop`. */
const readShownTable = (reader: Reader): void => {
  const path = reader.path();
  const database = reader.accept("FROM") || reader.accept("IN") ? reader.name() : undefined;
  reader.refer("table", "mentions", database ? [database, ...path.slice(-1)] : path);
};

/** Starts after `CACHE INDEX` or `LOAD INDEX INTO CACHE`. */
const readCachedTables = (reader: Reader): void => {
  do {
    reader.object("table", "mentions");
    for (reader.skipTo(",", "("); reader.key() === "("; reader.skipTo(",", "(")) reader.skipEnclosed();
  } while (reader.accept(","));
};

const readShow = (reader: Reader): void => {
  if (reader.accept("CREATE")) {
    const { key } = reader.take();
    reader.accept("IF", "NOT", "EXISTS");
    if (key === "DATABASE" || key === "SCHEMA") reader.database("mentions");
    else if (key === "PACKAGE") {
      reader.accept("BODY");
      reader.object("routine", "mentions");
    } else if (key !== "USER") reader.object(SHOWN_ROUTINES.has(key) ? "routine" : "table", "mentions");
  } else if (reader.accept("PROCEDURE", "CODE") || reader.accept("FUNCTION", "CODE")) {
    reader.object("routine", "mentions");
  } else {
    reader.skipTo("FROM", "IN", "WHERE");
    const ofDatabase = DATABASE_LISTINGS.has(reader.previous);
    const ofTable = TABLE_LISTINGS.has(reader.previous);
    if ((reader.accept("FROM") || reader.accept("IN")) && reader.seesName()) {
      if (ofTable) readShownTable(reader);
      else if (ofDatabase) reader.database("mentions");
    }
  }
  reader.skipTo();
};

/** Reads to the end of the text, or to code in another language. */
export const readBody = (reader: Reader, owner: Reference): void => {
  reader.bodyOf = owner;
  while (reader.peek().kind !== "end") {
    const scope = new Scope(true);
    if (reader.key() === "LANGUAGE" && reader.key(1) === "JAVASCRIPT") return;
    if (seesStatement(reader)) readStatement(reader);
    else if (reader.key() === "(") readGroup(reader, scope);
    else if (reader.key() === "TABLE") readClauses(reader, scope);
    else if (reader.accept("SHOW")) readShow(reader);
    else if (reader.accept("CALL")) reader.refer("routine", "reads", reader.path().slice(0, 2));
    else if (reader.accept("SQL", "SECURITY", "INVOKER")) reader.details.definer = undefined;
    else if (reader.accept("CACHE", "INDEX") || reader.accept("LOAD", "INDEX", "INTO", "CACHE"))
      readCachedTables(reader);
    else if (reader.accept("DESCRIBE") || reader.accept("DESC") || reader.accept("EXPLAIN")) {
      if (!seesStatement(reader) && !EXPLAINED.has(reader.key())) reader.object("table", "mentions");
    } else if (!reader.accept("DROP", "PREPARE")) readTerm(reader, scope);
  }
};
