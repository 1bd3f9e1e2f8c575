/** A column with a foreign key to a masked one holds the same values, and needs the same hashes. */

import type { Change, Reference, UnderstoodStatement } from "../api/index.ts";
import { secrets } from "./copying.ts";
import type { Names } from "./policy.ts";
import { flatten, namesIn, type Word } from "./sql/index.ts";
import { hasNames, locate, type Mark, samePlace, type Table } from "./state.ts";
import type { Tables } from "./tables.ts";

const withKeyTo = (table: Table, name: string, parent: Mark, origin: Names): Table => {
  const copy = locate({ kind: "copied", name, origin: { ...origin, column: parent.name } }, table.layout);
  const own = table.marks.find((mark) => samePlace(mark, copy));
  // Where names are not known, the operator's rules for the table are all that there is to go by.
  if (!own && !hasNames(table.layout) && table.marks.some((mark) => mark.rule && mark.name === undefined)) return table;
  const marks = table.marks.filter((mark) => mark !== own);
  return { ...table, marks: [...marks, { ...(own ?? copy), hashedAs: own?.hashedAs ?? parent.hashedAs }] };
};

export const followForeignKeys = (
  change: Change,
  { foreignKeys }: UnderstoodStatement,
  words: ReadonlyArray<Word>,
  namesOf: (reference: Reference) => Names,
  tables: Tables,
): void => {
  for (const key of foreignKeys) {
    const [child, parent] = [namesOf(key.table), namesOf(key.parent)];
    const lists = flatten(words).filter(({ inner, start }) => inner && start >= key.start && start < key.end);
    const [own = [], theirs = own] = lists.map(namesIn);
    for (const [at, name] of own.entries()) {
      const mark = secrets(tables.get(parent)).find((each) => each.name === theirs[at]);
      if (mark) tables.set(change, child, withKeyTo(tables.get(child), name, mark, parent));
    }
  }
};
