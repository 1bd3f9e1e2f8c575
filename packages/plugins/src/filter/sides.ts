/** Whether an object is kept or excluded. The options say so, unless a decision at a halt has left it out. */

import type { FeedContext, Reference, TableName } from "../api/index.ts";
import type { Memory } from "../names/index.ts";
import type { NameRules } from "./name-rules.ts";

/** All that `filter` judges a change by. */
export interface Filter {
  readonly rules: NameRules;
  readonly droppedOperations: ReadonlySet<string>;
  readonly memory: Memory;
  readonly context: FeedContext;
}

export type Judgement = "keep" | "drop" | { readonly doubt: string };

/** Whether the replica gets the rows of this table. */
export const keepsRows = ({ rules, memory }: Filter, table: TableName): boolean =>
  rules.keeps(table.database, table.name) && !memory.leftOut(table)?.settled;

/** With `forDefinition`, a table counts as kept if the replica has it without its rows. */
export const isKept = (filter: Filter, reference: Reference, forDefinition: boolean = false): boolean => {
  const { type, database, name } = reference;
  // A trigger goes with its table. DROP TRIGGER does not name that, so it stays if the table might have.
  if (type === "database" || type === "trigger") return filter.rules.share(database) !== "none";
  if (type !== "table" || (forDefinition && filter.memory.leftOut(reference)?.onReplica)) {
    return filter.rules.keeps(database, name);
  }
  return keepsRows(filter, reference);
};

/** Whether the table may hold rows that the feed has withheld, or may be missing from the replica. */
export const isWithheld = ({ rules, memory }: Filter, table: TableName): boolean =>
  !rules.keeps(table.database, table.name) || memory.leftOut(table) !== undefined;

/** Completes "it is ...", for an object that is not kept. */
export const whyNotKept = ({ rules }: Filter, { database, name }: TableName): string =>
  name !== "" && rules.keeps(database, name) ? "left out since an earlier halt" : "excluded";
