/** Tables that take a name, leave it, or get the rows of another. */

import type { Change } from "../api/index.ts";
import { bind, byPosition } from "./bind.ts";
import { inherit } from "./copying.ts";
import { label, type Names, ruleId } from "./policy.ts";
import {
  hasNames,
  isOnWholeTable,
  locate,
  type Mark,
  markLabel,
  placeInLog,
  type Slot,
  samePlace,
  type Table,
} from "./state.ts";
import type { Tables } from "./tables.ts";

/** Whether two descriptions can be of one type. A definition gives characters, and a Table_map bytes. */
export const agree = (a: Slot, b: Slot): boolean => {
  if (a.type === undefined || b.type === undefined) return true;
  if (a.type !== b.type) return false;
  if (a.length !== undefined && b.length !== undefined) return a.length === b.length;
  if (a.characters !== undefined && b.characters !== undefined) return a.characters === b.characters;
  const [characters, length] = [a.characters ?? b.characters, a.length ?? b.length];
  return (
    characters === undefined || length === undefined || [1, 2, 3, 4].some((bytes) => characters * bytes === length)
  );
};

/** Where a column of a name's last table is in its next; undefined if that cannot be told. */
const successorOf = (mark: Mark, old: Table, { layout }: Table): Pick<Mark, "name" | "index"> | undefined => {
  if (mark.name !== undefined && hasNames(layout)) {
    return layout.some(({ name }) => name === mark.name) ? { name: mark.name } : undefined;
  }
  const slot = old.layout?.[mark.index ?? -1];
  const alike = slot && layout?.flatMap((each, index) => (agree(each, slot) ? [index] : []));
  const isSameShape =
    old.layout?.length === layout?.length && old.layout?.every((each, index) => agree(each, layout?.[index] ?? {}));
  return isSameShape && alike?.length === 1 ? { index: alike[0] } : undefined;
};

/** A position was written for the name's last table, and need not hold in this one. */
const withPositions = (table: Table, names: Names, old: Table, tables: Tables): Table => {
  let result = table;
  for (const rule of tables.policy.rulesFor(names).filter(byPosition)) {
    const id = ruleId(rule);
    if (table.settled.includes(id) || !old.rules.includes(id)) continue;
    const mark = old.marks.find((each) => each.rule && ruleId(each.rule) === id);
    const place = mark && successorOf(mark, old, table);
    if (place && !result.marks.some((each) => each.kind === "rule" && samePlace(each, place))) {
      result = inherit(result, { kind: "rule", rule, ...place });
      const marks = result.marks.map((each) =>
        each.rule === rule ? { ...each, followed: each.index !== Number(rule.column) - 1 } : each,
      );
      result = { ...result, marks };
    } else if (place) result = { ...result, settled: [...result.settled, id] };
    else result = { ...result, doubt: "another table has taken its name, and may have its columns in other places" };
  }
  return result;
};

/** Stores a table under a name that it did not have, and gives it that name's rules. */
export const arrive = (change: Change, names: Names, table: Table, tables: Tables): Table => {
  const old = tables.stored(names);
  const here = { ...names, alias: names.alias ?? old?.alias };
  const rules = tables.policy.rulesFor(here).map(ruleId);
  const marks = table.marks.map((mark) =>
    mark.rule && !rules.includes(ruleId(mark.rule)) ? { ...mark, followed: true } : mark,
  );
  const filled = old?.filled;
  for (const mark of filled ?? []) {
    const copy = locate(mark, table.layout);
    const isMarked = marks.some((each) => samePlace(each, copy) || isOnWholeTable(each));
    const isAbsent =
      hasNames(table.layout) && !isOnWholeTable(mark) && (copy.name === undefined || copy.index === undefined);
    if (!isMarked && !isAbsent) marks.push(copy);
  }
  const named = { ...table, alias: here.alias, rules, marks, filled, definedAt: placeInLog(change) };
  const wasSeen = old && (old.layout !== undefined || old.marks.some(({ followed }) => followed));
  const bound = bind(wasSeen ? withPositions(named, here, old, tables) : named, here, tables.policy);
  // A mask that has come back to where its rule points goes with that rule again.
  const isHome = ({ rule, name, index }: Mark): boolean =>
    !!rule &&
    rules.includes(ruleId(rule)) &&
    (byPosition(rule) ? rule.column === (index ?? -1) + 1 : String(rule.column).toLowerCase() === name);
  const result = {
    ...bound,
    marks: bound.marks.map((mark) => (isHome(mark) ? { ...mark, followed: undefined } : mark)),
  };
  tables.set(change, names, result);
  return result;
};

export const vacate = (change: Change, names: Names, tables: Tables): void => {
  const table = tables.live(names) && tables.get(names);
  if (!table) return;
  const hasPositions = tables.policy.rulesFor({ ...names, alias: table.alias }).some(byPosition);
  tables.set(change, names, hasPositions || table.filled ? { ...table, vacated: true } : undefined);
};

const gainedMask = (before: Table, after: Table): Mark | undefined =>
  before.empty
    ? undefined
    : after.marks.find(
        (mark) =>
          mark.kind === "rule" &&
          !before.marks.some(
            (old) => old.rule && mark.rule && (samePlace(old, mark) || ruleId(old.rule) === ruleId(mark.rule)),
          ),
      );

const gainObjection = (from: Names, to: Names, mark: Mark | undefined): string | undefined =>
  mark &&
  `rows move from ${label(from)} to ${label(to)}, which are masked differently: the replica holds ${markLabel(mark)} as it is. ` +
    "Keep the statement to mask it from here on, then copy the table to the replica again";

/** Rows that `keep` did not list do not become listed by moving. */
const withListing = (table: Table, from: Names, to: Names, { policy }: Tables): Table =>
  policy.unlisted === "keep" || table.empty || policy.share(from) === "all" || policy.share(to) === "none"
    ? table
    : { ...table, marks: [...table.marks, { kind: "unlisted", origin: from }] };

/** Stores the table under its new name, and gives any reason to halt. The old name must be vacated first. */
export const move = (change: Change, table: Table, from: Names, to: Names, tables: Tables): string | undefined => {
  const origin = { ...from, alias: table.alias };
  const moved = arrive(change, to, withListing(table, origin, to, tables), tables);
  if (table.withheld && tables.policy.share(to) !== "none") {
    return `${label(from)} is not listed, so the replica lacks the rows that become those of ${label(to)}. List both in keep, reload, keep the statement, and copy the table to the replica again`;
  }
  return gainObjection(from, to, gainedMask(table, moved));
};

/** `to` gets rows of `from`, which has the same columns. Gives any reason to halt. */
export const merge = (change: Change, source: Table, from: Names, to: Names, tables: Tables): string | undefined => {
  const target = tables.get(to);
  const isNew = (mark: Mark): boolean => isOnWholeTable(mark) || !target.marks.some((each) => samePlace(each, mark));
  const inherited = source.marks.filter(isNew).reduce(inherit, { ...target, layout: target.layout ?? source.layout });
  const marks = inherited.marks.map((mark) => ({
    ...mark,
    hashedAs: mark.hashedAs ?? source.marks.find((each) => samePlace(each, mark))?.hashedAs,
  }));
  const merged = { ...inherited, marks, empty: target.empty && source.empty, doubt: target.doubt ?? source.doubt };
  tables.set(change, to, source.empty ? merged : withListing(merged, from, to, tables));
  return gainObjection(from, to, gainedMask(source, merged)) ?? gainObjection(to, from, gainedMask(target, merged));
};
