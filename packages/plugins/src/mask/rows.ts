/** What becomes of rows. All that depends only on the table is worked out once. */

import type { Change, RowsChange, TableChange, TableMap } from "../api/index.ts";
import { perTable } from "../names/index.ts";
import { bind } from "./bind.ts";
import { copiesByCause } from "./copying.ts";
import { fit } from "./fit.ts";
import type { Keyed } from "./keyed.ts";
import { type MaskPlan, makeMaskPlan } from "./plan.ts";
import type { Names } from "./policy.ts";
import type { Table } from "./state.ts";
import type { Tables } from "./tables.ts";

/** The plan for a table's latest definition, and the remembered table from which it was made. */
interface Cached {
  plan?: MaskPlan;
  definition?: TableMap | undefined;
  stored?: Table | undefined;
  version?: number;
}

const namesOf = ({ source, database, name }: TableChange): Names => ({
  database: source.database,
  name: source.name,
  alias: { database, name },
});

const definitionOf = (table: TableChange): TableMap | undefined => {
  try {
    return table.definition();
  } catch {
    return undefined;
  }
};

/** Gives what stands in for rows. It throws an error that says why, and quotes no value, if they cannot pass. */
export const makeRowMasker = (tables: Tables, keyed: Keyed): ((change: RowsChange) => ReadonlyArray<Change>) => {
  const { policy } = tables;
  const cacheOf = perTable((): Cached => ({}));
  let judged: TableChange | undefined;

  const planFor = (change: RowsChange, definition: TableMap | undefined): MaskPlan => {
    const names = namesOf(change.table);
    const known = tables.get(names);
    // A table that needs no mask passes even if it has a type of column that cannot be decoded.
    const isOpen =
      known.marks.length === 0 &&
      known.rules.length === 0 &&
      (policy.unlisted === "keep" || policy.share(names) === "all");
    if (!definition && isOpen) return { table: known, rows: "pass" };
    const logged = definition ?? change.table.definition();
    const fitted = fit(names, logged, tables);
    // Remembered even if the operator then drops the rows, so that the next rows of a copy halt too.
    if (fitted.marks.some(({ kind }) => kind === "copied")) tables.set(change, names, fitted);
    const plan = makeMaskPlan(fitted, names, logged, policy, keyed, tables.context.flavour);
    const { marks, rules, withheld } = plan.table;
    if (marks.length > 0 || rules.length > 0 || withheld || tables.live(names)) tables.set(change, names, plan.table);
    return plan;
  };

  const cachedPlan = (change: RowsChange): MaskPlan => {
    const { table } = change;
    const cached = cacheOf(table.source.database, table.source.name);
    const definition = definitionOf(table);
    const isCurrent = cached.version === tables.version || cached.stored === tables.stored(table.source);
    if (!cached.plan || cached.definition !== definition || !isCurrent) {
      cached.plan = planFor(change, definition);
      cached.definition = definition;
      cached.stored = tables.stored(table.source);
    }
    cached.version = tables.version;
    return cached.plan;
  };

  /** The plan, once the statement that caused the rows has been looked at for copies of masked values. */
  const judgedPlan = (change: RowsChange): MaskPlan => {
    const plan = cachedPlan(change);
    if (change.table === judged || change.operation === "delete") return plan;
    judged = change.table;
    const copied = copiesByCause(change.table, plan.table, plan.markedNames, tables);
    if (!copied) return plan;
    const names = namesOf(change.table);
    const table = bind(copied, names, policy);
    if (table.marks.length === plan.table.marks.length) return plan;
    tables.set(change, names, table);
    return cachedPlan(change);
  };

  return (change: RowsChange): ReadonlyArray<Change> => {
    const { rows } = judgedPlan(change);
    if (rows === "pass") return [change];
    return rows === "drop" ? [] : rows.mask(change);
  };
};
