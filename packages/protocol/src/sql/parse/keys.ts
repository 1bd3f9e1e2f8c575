/** The constraints and indexes in a table's definition. */

import type { NamedPart, Reference } from "../statement.ts";
import { type Name, words } from "./cursor.ts";
import type { Reader } from "./reader.ts";

export const KEY_WORDS = words("CONSTRAINT FOREIGN REFERENCES CHECK INDEX KEY UNIQUE");
/** What follows CONSTRAINT when it has no name. */
const CONSTRAINT_TYPES = words("FOREIGN CHECK PRIMARY UNIQUE");
const PASSIVE_ACTIONS = words("RESTRICT NO");

const skipCondition = (reader: Reader): boolean =>
  reader.accept("IF", "EXISTS") || reader.accept("IF", "NOT", "EXISTS");

export const addPart = (reader: Reader, part: Omit<NamedPart, "name" | "at">, { text, start, end }: Name): void => {
  reader.count();
  reader.details.parts.push({ ...part, name: text, at: { start, end } });
};

/** Reads from REFERENCES to the end of a foreign key that began at `start`. */
const readParent = (reader: Reader, table: Reference, start: number, name?: string, index?: string): void => {
  reader.expect("REFERENCES");
  const parent = reader.object("table", "needs", table);
  reader.skipEnclosed();
  if (reader.accept("MATCH")) reader.take();
  let cascades = false;
  while (reader.accept("ON", "DELETE") || reader.accept("ON", "UPDATE")) {
    const { key } = reader.take();
    if (key === "SET" || key === "NO") reader.take();
    cascades ||= !PASSIVE_ACTIONS.has(key);
  }
  if (reader.bodyOf) return;
  reader.details.foreignKeys.push({ start, end: reader.end, table, parent, name, index, cascades });
};

/** Starts after FOREIGN KEY. */
const readForeignKey = (reader: Reader, table: Reference, start: number, constraint: Name | undefined): void => {
  skipCondition(reader);
  const own = reader.seesName() ? reader.name() : undefined;
  // MariaDB gives the constraint the name of its index, if it has no other.
  const name = constraint ?? (reader.context.flavour === "mysql" ? undefined : own);
  if (name) addPart(reader, { kind: "foreignKey", table, dropped: false }, name);
  if (own && own !== name) addPart(reader, { kind: "index", table, dropped: false }, own);
  const firstColumn = reader.seesName(1) ? reader.peekName(1) : undefined;
  reader.skipEnclosed();
  readParent(reader, table, start, name?.text, (constraint ?? own ?? firstColumn)?.text);
};

const readIndexName = (reader: Reader, table: Reference, before: string): void => {
  skipCondition(reader);
  if (!reader.seesName() || KEY_WORDS.has(reader.key())) return;
  const part = { kind: "index", table, dropped: before === "DROP" } as const;
  addPart(reader, part, reader.peekName());
  if (before === "RENAME" && reader.seesName(2)) addPart(reader, part, reader.peekName(2));
};

/** Starts at one of `KEY_WORDS`, and takes at least that. */
export const readKey = (reader: Reader, table: Reference): void => {
  const { previous: before, end: start } = reader;
  if (reader.key() === "REFERENCES") {
    readParent(reader, table, start);
    return;
  }
  const { key } = reader.take();
  if (key === "FOREIGN") reader.expect("KEY");
  if (key === "INDEX" || key === "KEY" || key === "UNIQUE") readIndexName(reader, table, before);
  else if (before === "DROP" || before === "ALTER") {
    skipCondition(reader);
    if (!reader.seesName()) return;
    const kind = key === "FOREIGN" ? "foreignKey" : "constraint";
    addPart(reader, { kind, table, dropped: before === "DROP" }, reader.name());
  } else if (key === "FOREIGN") readForeignKey(reader, table, start, undefined);
  else if (key === "CHECK") reader.details.hasUnnamedCheck ||= reader.key() === "(";
  else {
    skipCondition(reader);
    const name = reader.seesName() && !CONSTRAINT_TYPES.has(reader.key()) ? reader.name() : undefined;
    if (reader.accept("FOREIGN", "KEY")) readForeignKey(reader, table, start, name);
    else if (reader.key() === "REFERENCES") readParent(reader, table, start, name?.text);
    else if (name)
      addPart(reader, { kind: reader.accept("CHECK") ? "constraint" : "index", table, dropped: false }, name);
  }
};
