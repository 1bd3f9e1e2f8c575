/** Brings a remembered table up to date with the rules, which the operator may have edited. */

import type { Rule } from "./options.ts";
import { type Names, type Policy, ruleId } from "./policy.ts";
import { hasNames, isOnWholeTable, locate, type Mark, type Slot, samePlace, type Table } from "./state.ts";

export const byPosition = (rule: Rule | undefined): boolean => typeof rule?.column === "number";

/** The rules that are new to the table. One new position means that all count from the table as it is now. */
export const newRules = (table: Table, names: Names, policy: Policy): ReadonlyArray<Rule> => {
  const rules = policy.rulesFor({ ...names, alias: table.alias });
  const added = rules.filter((rule) => !table.rules.includes(ruleId(rule)));
  return added.some(byPosition) ? rules.filter((rule) => byPosition(rule) || added.includes(rule)) : added;
};

/** The mark with its rule as that is written now; none if it goes with a rule that is gone or is to be placed anew. */
const refresh = (mark: Mark, policy: Policy, fresh: ReadonlyArray<Rule>): Mark[] => {
  if (!mark.rule) return [mark];
  const id = ruleId(mark.rule);
  const rule = policy.rules.find((each) => ruleId(each) === id);
  if (mark.name === undefined && mark.index === undefined && fresh.some(byPosition)) return [];
  if (!rule || fresh.includes(rule)) return mark.followed ? [mark] : [];
  return [{ ...mark, rule, charset: rule.charset === mark.rule.charset ? mark.charset : undefined }];
};

/** Marks the columns that the server computes from marked ones, directly or through others. */
const withDerived = (marks: ReadonlyArray<Mark>, layout: ReadonlyArray<Slot>): ReadonlyArray<Mark> => {
  const isMarked = (name: string | undefined): boolean => marks.some((mark) => mark.name === name);
  const found = layout.flatMap(({ name, uses }, index): Mark[] =>
    uses?.some(isMarked) && !isMarked(name) ? [{ kind: "derived", name, index }] : [],
  );
  return found.length === 0 ? marks : withDerived([...marks, ...found], layout);
};

const isReleased = (mark: Mark, names: Names, policy: Policy): boolean => {
  if (mark.kind === "unlisted")
    return policy.unlisted === "keep" || policy.keeps(mark.origin ?? names, mark.origin?.column);
  if (mark.kind !== "copied") return false;
  if (mark.name !== undefined) return policy.vouchesFor(names, mark.name);
  return policy.vouchesFor(names, undefined) || (isOnWholeTable(mark) && policy.rulesFor(names).length > 0);
};

export const bind = (table: Table, given: Names, policy: Policy): Table => {
  const names = { ...given, alias: given.alias ?? table.alias };
  const { layout } = table;
  const rules = policy.rulesFor(names);
  const fresh = newRules(table, names, policy);
  const settled = new Set(table.settled);
  const before = table.marks.map((mark) => locate(mark, layout));
  let marks = before.flatMap((mark) => refresh(mark, policy, fresh));
  const placed: Mark[] = [];
  for (const rule of rules) {
    const isFresh = fresh.includes(rule);
    if (byPosition(rule) && settled.has(ruleId(rule)) && !isFresh) continue;
    if (byPosition(rule)) settled.add(ruleId(rule));
    const { column } = rule;
    const place = typeof column === "number" ? { index: column - 1 } : { name: column.toLowerCase() };
    const mark = locate({ kind: "rule", rule, ...place }, layout);
    if (hasNames(layout) && mark.index === undefined) continue;
    // A column that came here with its mask keeps it, since the replica holds what that made. A new rule overrules it.
    const held = marks.find((each) => each.kind === "rule" && samePlace(each, mark));
    const isListedEarlier = held && !held.followed && rules.indexOf(held.rule as Rule) < rules.indexOf(rule);
    if (held && (!isFresh || isListedEarlier || placed.includes(held))) continue;
    const { hashedAs, charset } = before.find((each) => samePlace(each, mark)) ?? {};
    const added = { ...mark, hashedAs, charset };
    placed.push(added);
    marks = [...marks.filter((each) => !samePlace(each, mark)), added];
  }
  marks = marks.filter((mark) => !isReleased(mark, names, policy));
  const lostLastRule = before.some(({ rule }) => rule) && marks.every(({ kind }) => kind === "derived");
  return {
    ...table,
    alias: names.alias,
    marks: lostLastRule ? [] : withDerived(marks, layout ?? []),
    rules: rules.map(ruleId),
    settled: [...settled],
    doubt: fresh.length > 0 ? undefined : table.doubt,
  };
};
