/** Statements over a list of tables, each of which stands alone. */

import type { ListItem, Reference } from "../statement.ts";
import { words } from "./cursor.ts";
import type { Reader, Summary } from "./reader.ts";

const LOGGING = words("NO_WRITE_TO_BINLOG LOCAL");
export const TABLE_WORDS = words("TABLE TABLES");

const readList = (reader: Reader, readItem: () => Reference[]): ListItem[] => {
  const items: ListItem[] = [];
  do {
    const { start } = reader.peek();
    const references = readItem();
    items.push({ start, end: reader.end, references });
  } while (reader.accept(","));
  // MySQL's histogram clauses list columns of a single table.
  if (reader.key(1) === "HISTOGRAM") reader.skipTo();
  // Options, such as CASCADE or WAIT 5.
  while (reader.peek().kind === "word" || reader.peek().kind === "number") reader.take();
  return items;
};

export const readTableList = (reader: Reader): ListItem[] =>
  readList(reader, () => {
    const table = reader.object("table", "changes");
    if (reader.accept("PERSISTENT", "FOR") && !reader.accept("ALL")) {
      for (const part of ["COLUMNS", "INDEXES"]) {
        reader.expect(part);
        if (!reader.accept("ALL")) reader.skipEnclosed();
      }
    }
    return [table];
  });

/** Starts after `RENAME TABLE`. */
export const readRenameTable = (reader: Reader): Summary => {
  reader.accept("IF", "EXISTS");
  const items = readList(reader, () => {
    const from = reader.object("table", "changes");
    reader.skipTo("TO");
    reader.expect("TO");
    return [from, reader.object("table", "changes")];
  });
  return { kind: "definition", verb: "RENAME TABLE", items };
};

/** Whether an ANALYZE, OPTIMIZE, REPAIR or FLUSH, whose first word is taken, goes on with tables. */
export const acceptTables = (reader: Reader): boolean => {
  reader.skipAll(LOGGING);
  return reader.acceptAny(TABLE_WORDS) || reader.accept("VIEW");
};
