/** Follows a table's columns, and the marks on them, through ALTER TABLE. */

import { byPosition } from "./bind.ts";
import { label, type Names, type Policy, ruleId } from "./policy.ts";
import type { Alteration, Definition } from "./sql/index.ts";
import { hasNames, isOnWholeTable, locate, type Mark, markLabel, type Slot, type Table } from "./state.ts";
import { holds, isString } from "./widening.ts";

type Redefinition = Extract<Alteration, { kind: "change" | "rename" | "drop" }>;

export const slotOf = ({ name, type, length, characters, uses }: Definition): Slot => ({
  name,
  type,
  length,
  characters,
  uses: uses.length > 0 ? uses : undefined,
});

const isRedefinition = (each: Alteration): each is Redefinition => /^(change|rename|drop)$/.test(each.kind);

const newName = (each: Redefinition): string | undefined =>
  each.kind === "change" ? each.definition.name : each.kind === "rename" ? each.to : undefined;

/** CONVERT TO CHARACTER SET changes how many bytes a string takes. */
const converted = (slot: Slot): Slot => (isString(slot.type) ? { ...slot, length: undefined } : slot);

/**
 * As the servers do it: clauses name columns by their old names, and those with a place are then put there in turn, by
 * the new names. Undefined if a clause names a column that the layout lacks.
 */
const rearrange = (layout: ReadonlyArray<Slot>, alterations: ReadonlyArray<Alteration>): Slot[] | undefined => {
  const redefinitions = alterations.filter(isRedefinition);
  const used = new Set<Alteration>();
  let slots = layout.flatMap((slot): Slot[] => {
    const clause = redefinitions.find(({ name }) => name === slot.name);
    if (!clause) return [slot];
    used.add(clause);
    if (clause.kind === "drop") return [];
    return [clause.kind === "change" ? slotOf(clause.definition) : { ...slot, name: clause.to }];
  });
  for (const each of alterations) {
    if (each.kind === "default")
      slots = slots.map((slot) =>
        slot.name === each.name && each.uses.length > 0 ? { ...slot, uses: each.uses } : slot,
      );
    if (each.kind !== "add" && each.kind !== "change") continue;
    const slot = slotOf(each.definition);
    const at = slots.findIndex(({ name }) => name === slot.name);
    // The source ran the statement, so these two had IF EXISTS or IF NOT EXISTS.
    if (each.kind === "add" ? at >= 0 : at < 0 || (!used.has(each) && each.name !== slot.name)) continue;
    if (at >= 0) slots.splice(at, 1);
    const before = each.after ? slots.findIndex(({ name }) => name === each.after) : -1;
    if (each.after && before < 0) return undefined;
    slots.splice(each.after === undefined ? (at < 0 ? slots.length : at) : before + 1, 0, slot);
  }
  return slots;
};

/** Without names, only a column that is added first or last has a known place. */
const rearrangeBlind = (
  table: Table,
  marks: ReadonlyArray<Mark>,
  alterations: ReadonlyArray<Alteration>,
): Partial<Table> => {
  const moves = (each: Alteration): boolean =>
    each.kind === "drop" ||
    (each.kind === "change" && each.after !== undefined) ||
    (each.kind === "add" && !!each.after);
  if (alterations.some(moves)) {
    return {
      layout: undefined,
      marks: marks.map((mark) => ({ ...mark, index: undefined, followed: mark.followed || byPosition(mark.rule) })),
    };
  }
  let layout = table.layout?.filter(({ hidden }) => !hidden);
  let moved = marks;
  for (const each of alterations) {
    if (each.kind !== "add") continue;
    const { name, type, length, characters } = each.definition;
    const isFirst = each.after === null;
    const index = isFirst ? 0 : layout?.length;
    layout = layout?.toSpliced(index ?? 0, 0, { type, length, characters });
    moved = moved.map((mark) => {
      if (mark.kind === "derived" && mark.name === name) return { ...mark, index };
      return isFirst && mark.index !== undefined ? { ...mark, index: mark.index + 1, followed: true } : mark;
    });
  }
  const redefined = (table.redefined ?? 0) + alterations.filter(({ kind }) => kind === "change").length;
  return { layout, marks: moved, redefined };
};

/** The columns that the statement computes from a marked column, or from one that may be. */
const derivedBy = (marks: ReadonlyArray<Mark>, alterations: ReadonlyArray<Alteration>): Mark[] => {
  const derived: Mark[] = [];
  for (const each of alterations) {
    const { name, uses = [] } = "definition" in each ? each.definition : each.kind === "default" ? each : { name: "" };
    const all = [...marks, ...derived];
    const isDerived = uses.some((used) => all.some((mark) => !isOnWholeTable(mark) && (mark.name ?? used) === used));
    if (isDerived && !all.some((mark) => mark.name === name)) derived.push({ kind: "derived", name });
  }
  return derived;
};

/** Why the replica's masked values would not survive a column's new definition. */
const objectionTo = (table: Table, mark: Mark, definition: Definition): string | undefined => {
  const how = mark.rule?.with;
  if (table.empty || mark.kind !== "rule") return undefined;
  const column = mark.name ?? `${definition.name}, which may be ${markLabel(mark)},`;
  if (mark.name !== undefined && definition.notNull && (how === null || how === "null")) {
    return `${column} becomes NOT NULL, and the replica holds NULL in it. Give its rule another replacement, set the column to that on the replica, and keep the statement`;
  }
  if (how !== "hash") return undefined;
  const last = mark.hashedAs?.at(-1);
  if (!last) {
    return `${column} is redefined before this feed has seen what type it had. If the new type gives the same hashes, keep the statement; if not, keep it and copy the table to the replica again`;
  }
  if (mark.name === undefined || holds(last, definition)) return undefined;
  return `${column} gets a type that cannot hold its hashes. Empty the table on the replica, keep the statement, and copy the table again`;
};

interface Altered {
  readonly table: Table;
  readonly objection: string | undefined;
}

export const alterColumns = (
  table: Table,
  names: Names,
  alterations: ReadonlyArray<Alteration>,
  policy: Policy,
): Altered => {
  const redefinitions = alterations.filter(isRedefinition);
  const conversion = alterations.find((each) => each.kind === "convert");
  const settled = new Set(table.settled);
  const objections: Array<string | undefined> = [];
  const marks = table.marks.flatMap((mark): Mark[] => {
    const clause = redefinitions.find(({ name }) => name === mark.name);
    const isText = (mark.charset ?? mark.rule?.charset) !== "binary";
    const recoded = conversion?.charset && isText ? { ...mark, charset: conversion.charset } : mark;
    if (mark.name === undefined) {
      for (const each of redefinitions)
        if (each.kind === "change") objections.push(objectionTo(table, mark, each.definition));
    }
    if (!clause) return [recoded];
    const name = newName(clause);
    if (mark.rule && name !== mark.name) settled.add(ruleId(mark.rule));
    if (name === undefined) return [];
    const renamed = { ...recoded, name, followed: mark.followed || name !== mark.name };
    if (clause.kind !== "change") return [renamed];
    objections.push(objectionTo(table, mark, clause.definition));
    const last = mark.hashedAs?.at(-1);
    const hashedAs = last && holds(last, clause.definition) ? mark.hashedAs : undefined;
    return [{ ...renamed, hashedAs, charset: clause.definition.charset ?? renamed.charset }];
  });

  for (const clause of redefinitions) {
    const name = newName(clause);
    if (name === undefined || name === clause.name || table.empty || marks.some((mark) => mark.name === name)) continue;
    if (policy.rulesFor(names).some(({ column }) => String(column).toLowerCase() === name)) {
      objections.push(
        `${clause.name} becomes ${name}, which is masked, and the replica holds its values as they are. Keep the statement to mask it from here on; if the replica finds rows by it, copy the table again`,
      );
    } else if (policy.unlisted !== "keep" && policy.keeps(names, name) && !policy.keeps(names, clause.name)) {
      marks.push({ kind: "unlisted", name, origin: { ...names, column: clause.name } });
    }
  }
  // A rule by name would find a new column of the masked one's name, and a rule by position is not to do worse.
  for (const mark of table.marks.filter(({ rule, name }) => byPosition(rule) && name !== undefined)) {
    const isAdded = alterations.some((each) => each.kind === "add" && each.definition.name === mark.name);
    if (isAdded && !marks.some(({ name }) => name === mark.name))
      marks.push({ kind: "rule", rule: mark.rule, name: mark.name, followed: true });
  }
  marks.push(...derivedBy(marks, alterations));

  const known = { ...table, layout: conversion ? table.layout?.map(converted) : table.layout };
  const layout = hasNames(known.layout)
    ? rearrange(
        known.layout.filter(({ hidden }) => !hidden),
        alterations,
      )
    : undefined;
  const placed = layout
    ? {
        layout,
        marks: marks.map((mark) => {
          const now = locate(mark, layout);
          return byPosition(mark.rule) && now.index !== mark.index ? { ...now, followed: true } : now;
        }),
      }
    : rearrangeBlind(known, marks, alterations);
  const objection = objections.find((each) => each !== undefined);
  return {
    table: { ...known, ...placed, settled: [...settled] },
    objection: objection && `in ${label(names)}, ${objection}`,
  };
};
