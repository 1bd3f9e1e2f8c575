/** Holds what is remembered of a table against the columns that its rows come with. */

import { createHash } from "node:crypto";
import type { Column, TableMap } from "../api/index.ts";
import { bind, byPosition, newRules } from "./bind.ts";
import { agree } from "./moves.ts";
import { label, type Names, ruleId } from "./policy.ts";
import {
  hasNames,
  isOnWholeTable,
  locate,
  type Mark,
  markLabel,
  type Slot,
  samePlace,
  type Table,
  UNSEEN,
} from "./state.ts";
import type { Tables } from "./tables.ts";
import { isString } from "./widening.ts";

type Layout = ReadonlyArray<Slot>;

const layoutOf = ({ columns }: TableMap): Layout =>
  columns.map(({ name, type, length }) => ({ name: name?.toLowerCase(), type, length }));

/** A short code for one situation, which the operator puts in the options to say that it has been checked. */
export const codeFor = (...situation: unknown[]): string =>
  `c${createHash("sha256").update(JSON.stringify(situation)).digest("hex").slice(0, 8).replace(/e/g, "x")}`;

const canBeHidden = ({ type, length }: Slot, flavour: string): boolean =>
  flavour === "mysql" || type === "timestamp" || (type === "integer" && length === 8);

const typesDiffer = (table: Table, logged: Layout, flavour: string): boolean => {
  const expected = table.layout?.filter(({ hidden }) => !hidden);
  if (!expected) return false;
  const extra = logged.slice(expected.length);
  const hadExtra = extra.length <= (table.layout?.length ?? 0) - expected.length;
  const isExplained = (table.mayHide || hadExtra) && extra.every((slot) => canBeHidden(slot, flavour));
  if (logged.length < expected.length || (extra.length > 0 && !isExplained)) return true;
  return expected.filter((slot, index) => !agree(slot, logged[index] as Slot)).length > (table.redefined ?? 0);
};

const sameKind = (a: Slot, b: Slot): boolean =>
  a.type === undefined || a.type === b.type || (isString(a.type) && isString(b.type));

/** With names, a marked column is safe in its old place, or where nothing of its kind could be it under another name. */
const namesDiffer = ({ marks }: Table, expected: Layout, logged: Layout): boolean => {
  const order = (layout: Layout, other: Layout): Layout =>
    layout.filter(({ name }) => other.some((slot) => slot.name === name));
  const [before, now] = [order(expected, logged), order(logged, expected)];
  const suspects = logged.filter((slot) => !now.includes(slot) || before[now.indexOf(slot)]?.name !== slot.name);
  return marks.some(({ name, index = -1 }) => {
    const slot = expected[index];
    if (!slot || logged[index]?.name === name) return false;
    const isGone = !logged.some((each) => each.name === name);
    return suspects.some((each) => each.name !== name && (isGone || sameKind(slot, each)));
  });
};

/** A rule's column that a statement has dropped or renamed need not be there. */
const isOptional = ({ rule, name }: Mark, table: Table): boolean =>
  !!rule && table.settled.includes(ruleId(rule)) && String(rule.column).toLowerCase() === name;

const isFound = (mark: Mark, logged: Layout): boolean =>
  hasNames(logged) && mark.name !== undefined
    ? logged.some(({ name }) => name === mark.name)
    : (mark.index ?? logged.length) < logged.length;

/** Positions that were written for the table as its maker sees it miss by one, if MySQL has put a key in front. */
const mayMiscount = ({ marks }: Table, columns: ReadonlyArray<Column>): boolean =>
  marks.some(({ rule, index = 0, followed }) => {
    const next = columns[index + 1];
    if (!byPosition(rule) || followed || !next) return false;
    return !(rule?.charset !== undefined && isString(columns[index]?.type) && !isString(next.type));
  });

/** Without names, the sign of such a key: a first column of its type, and a rule for text that points just before text. */
const fitsNextColumn = ({ marks }: Table, columns: ReadonlyArray<Column>): boolean => {
  const [first] = columns;
  if (first?.name !== undefined || first?.type !== "integer" || first.length !== 8 || !first.unsigned) return false;
  return marks.some(
    ({ rule, index = 0 }) =>
      byPosition(rule) &&
      rule?.charset !== undefined &&
      !isString(columns[index]?.type) &&
      isString(columns[index + 1]?.type),
  );
};

const doubtAbout = (table: Table, definition: TableMap, logged: Layout, flavour: string): string | undefined => {
  if (table.doubt) return table.doubt;
  const { layout } = table;
  if (hasNames(layout) && hasNames(logged) ? namesDiffer(table, layout, logged) : typesDiffer(table, logged, flavour)) {
    return "its columns have changed in a way that the binlog does not show";
  }
  const isLost = (mark: Mark): boolean =>
    (mark.kind === "derived" ||
      (mark.kind === "rule" && mark.followed === true && (hasNames(logged) || byPosition(mark.rule)))) &&
    !isFound(mark, logged) &&
    !isOptional(mark, table);
  const lost = table.marks.find(isLost);
  if (lost) return `a statement has moved its columns, and where ${markLabel(lost)} is now cannot be told`;
  const { columns } = definition;
  const [first] = columns;
  const hasKey = table.generatedKey || (!layout && first?.name === "my_row_id" && first.invisible);
  if (hasKey && mayMiscount(table, columns))
    return "MySQL has made an invisible key its column 1, which its positions must count";
  return !layout && flavour === "mysql" && fitsNextColumn(table, columns)
    ? "its column 1 may be an invisible key that MySQL has made, which its positions must count"
    : undefined;
};

/** The operator has checked the rules, so they count from the table as it is. Marks that a name still finds stay. */
const afresh = (table: Table, names: Names, logged: Layout, tables: Tables): Table => {
  const hasPositions = tables.policy.rulesFor(names).some(byPosition);
  const stays = (mark: Mark): boolean =>
    isOnWholeTable(mark) || (isFound(mark, logged) && ((hasNames(logged) && mark.name !== undefined) || !hasPositions));
  const marks = table.marks.filter((mark) => stays(mark) && (mark.followed || !byPosition(mark.rule)));
  const fresh = bind(
    { ...UNSEEN, alias: table.alias, layout: logged, marks, settled: table.settled },
    names,
    tables.policy,
  );
  // A corrected position is still the same column, with the same hashes on the replica.
  const order = ({ marks }: Table): Mark[] => marks.filter(({ rule }) => byPosition(rule));
  const stored = tables.live(names) ?? UNSEEN;
  const [before, after] = [order(stored), order(fresh)];
  const isUnmoved = (old: Mark, { index = -1 }: Mark): boolean =>
    old.index === index && agree(stored.layout?.[index] ?? {}, logged[index] ?? {});
  const withHistory = (mark: Mark): Mark => {
    if (!after.includes(mark)) return mark;
    const old =
      before.length === after.length ? before[after.indexOf(mark)] : before.find((each) => isUnmoved(each, mark));
    return { ...mark, hashedAs: mark.hashedAs ?? old?.hashedAs };
  };
  return { ...fresh, marks: fresh.marks.map(withHistory) };
};

/** The logged columns, with what only a definition tells. */
const enrich = (table: Table, logged: Layout): Layout => {
  const known = table.layout?.filter(({ hidden }) => !hidden);
  if (!known) return logged;
  return logged.map((slot, index) => {
    const old = hasNames(logged) && hasNames(known) ? known.find(({ name }) => name === slot.name) : known[index];
    const hidden =
      !old &&
      index >= known.length &&
      (!hasNames(logged) || /^(db_row_hash_\d+|row_start|row_end|!hidden!.*|[0-9a-f]{32})$/.test(slot.name ?? ""));
    return { ...slot, name: slot.name ?? old?.name, uses: old?.uses, hidden: hidden || undefined };
  });
};

/**
 * A table that no statement has made, with just the columns of a masked one, is probably that one under a new name.
 * Only where every table is remembered can it be told from one that has been there all along.
 */
const lookalikeOf = (names: Names, logged: Layout, tables: Tables): Names | undefined => {
  const knowsAll = tables.knowsAll(names.database);
  if (!knowsAll && !hasNames(logged)) return undefined;
  return tables.marked().find((other) => {
    const { layout, marks, definedAt } = tables.live(other) ?? UNSEEN;
    if (!knowsAll && (definedAt === undefined || !tables.same({ ...other, name: "" }, { ...names, name: "" })))
      return false;
    const isSame = (slot: Slot, index: number): boolean =>
      agree(slot, logged[index] as Slot) &&
      (!hasNames(logged) || (slot.name ?? logged[index]?.name) === logged[index]?.name);
    return (
      !tables.same(other, names) &&
      marks.some(({ rule }) => rule) &&
      layout?.length === logged.length &&
      layout.every(isSame)
    );
  });
};

const fitUnmarked = (stored: Table | undefined, table: Table, names: Names, logged: Layout, tables: Tables): Table => {
  const renamed =
    hasNames(logged) &&
    hasNames(stored?.layout) &&
    stored.layout.some(({ name }, index) => name !== logged[index]?.name);
  const isStranger = !stored || renamed || typesDiffer(stored, logged, tables.context.flavour);
  const origin = isStranger ? lookalikeOf(names, logged, tables) : undefined;
  const layout = isStranger ? logged : enrich(table, logged);
  const marks: Mark[] = origin ? [{ kind: "copied", origin }] : [];
  return bind({ ...table, layout, marks, redefined: undefined, mayHide: undefined }, names, tables.policy);
};

/** The table with every mark on one of the logged columns. Throws an error that says why, if that cannot be. */
export const fit = (names: Names, definition: TableMap, tables: Tables): Table => {
  const { policy } = tables;
  const stored = tables.live(names);
  const logged = layoutOf(definition);
  let table = tables.get(names);
  if (table.marks.length === 0 && table.rules.length === 0) return fitUnmarked(stored, table, names, logged, tables);

  const isEdited = stored !== undefined && newRules(stored, names, policy).length > 0;
  const doubt = doubtAbout(table, definition, logged, tables.context.flavour);
  if (doubt) {
    const code = codeFor(names.database, names.name, stored?.definedAt, stored?.layout, logged);
    if (!isEdited && !policy.confirms(code)) {
      const masked = table.marks
        .filter((mark) => !isOnWholeTable(mark))
        .map(markLabel)
        .join(", ");
      const how = table.marks.some(({ rule }) => byPosition(rule)) ? "masked by position" : "masked";
      throw new Error(
        `${doubt}. It was ${how} at: ${masked}. See where those values are now (SHOW CREATE TABLE ${label(names)}), correct its rules and reload; if they are right as they are, add ${code} to confirm`,
      );
    }
    table = afresh(table, names, logged, tables);
  }
  const layout = enrich(table, logged);
  const marks = table.marks
    .map((mark) => locate(mark, layout))
    .filter((mark) => isOnWholeTable(mark) || isFound(mark, logged) || !hasNames(logged) || mark.name === undefined);
  const unique = marks.filter(
    (mark, at) =>
      isOnWholeTable(mark) || marks.findIndex((other) => samePlace(other, mark)) >= at || mark.index === undefined,
  );
  return bind(
    { ...table, layout, marks: unique, redefined: undefined, mayHide: undefined, generatedKey: undefined },
    names,
    policy,
  );
};
