/** Masked values that a trigger writes to other columns. The binlog does not show its statements when it runs. */

import type { Change, Reference, UnderstoodStatement } from "../api/index.ts";
import { carried, inherit, placeOf, secrets, withCopies } from "./copying.ts";
import type { Names } from "./policy.ts";
import { type Flow, readTriggerSteps, type Word } from "./sql/index.ts";
import { hasNames, isOnWholeTable, locate, type Mark, samePlace, type Table, UNSEEN } from "./state.ts";
import type { Tables } from "./tables.ts";

/** The triggers of pt-online-schema-change list a table's columns in their order, and so name the nameless. */
const namedBy = (table: Table, flows: ReadonlyArray<Flow>): Table => {
  const layout = table.layout?.filter(({ hidden }) => !hidden);
  if (!layout || hasNames(layout) || flows.length !== layout.length || !flows.every(({ bare }) => bare)) return table;
  const named = layout.map((slot, index) => ({ ...slot, name: flows[index]?.from[0] }));
  return { ...table, layout: named, mayHide: true, marks: table.marks.map((mark) => locate(mark, named)) };
};

/** A column that a trigger fills from a masked one gets the same mask, if that is all that it holds. */
const withTriggerFlows = (target: Table, flows: ReadonlyArray<Flow>, origin: Names, tables: Tables): Table => {
  const table = tables.get(origin);
  let result = target;
  for (const flow of target.empty ? flows : []) {
    const source = flow.bare ? carried(flow, table).find(({ name }) => name !== undefined) : undefined;
    const { name, index } = placeOf(flow, result);
    if (!source || (name ?? index) === undefined || result.marks.some((mark) => samePlace(mark, { name, index })))
      continue;
    result = inherit(result, { ...source, name, index });
  }
  return withCopies(result, flows, [origin], tables);
};

/** What the trigger would copy to a table of the target's name that has no masks. */
const withFilled = (
  { filled = [] }: Table,
  fromRow: ReadonlyArray<Flow>,
  fromQuery: ReadonlyArray<Flow>,
  subject: Names,
  read: ReadonlyArray<Names>,
  tables: Tables,
): Table["filled"] => {
  const { marks } = withCopies(
    withCopies({ ...UNSEEN, marks: filled }, fromRow, [subject], tables),
    fromQuery,
    read,
    tables,
  );
  return marks.length > 0 ? marks : undefined;
};

export const followTrigger = (
  change: Change,
  statement: UnderstoodStatement,
  words: ReadonlyArray<Word>,
  namesOf: (reference: Reference) => Names,
  tables: Tables,
): void => {
  const references = statement.references.filter(({ type }) => type === "table");
  const inBody = (role: Reference["role"]): Names[] =>
    references.filter(({ whenRun }) => whenRun === role).map(namesOf);
  const hasSecrets = (names: Names): boolean => secrets(tables.get(names)).length > 0;
  const [subject] = references.filter(({ role }) => role === "changes").map(namesOf);
  const [written, read] = [inBody("changes"), inBody("reads").filter(hasSecrets)];
  if (!subject || (!hasSecrets(subject) && read.length === 0)) return;
  const isOnlineChange = statement.references[0]?.name.startsWith("pt_osc_") ?? false;
  const steps = readTriggerSteps(words);
  // What is put in a variable can end up in anything that the trigger writes.
  const anywhere = steps.some(({ target }) => target === "own") ? [subject, ...written] : written;
  for (const { target, fromRow, fromQuery } of steps) {
    if (isOnlineChange && Array.isArray(target)) tables.set(change, subject, namedBy(tables.get(subject), fromRow));
    const isNameless = secrets(tables.get(subject)).some(({ name }) => name === undefined);
    const named =
      target === "own" ? subject : target && { database: target.at(-2) ?? subject.database, name: target.at(-1) ?? "" };
    for (const each of named ? [written.find((other) => tables.same(other, named)) ?? named] : anywhere) {
      const table = tables.get(each);
      // The trigger tells exactly what the copy's name only suggested.
      const isSuggested = (mark: Mark): boolean =>
        isOnlineChange &&
        fromRow.length > 0 &&
        isOnWholeTable(mark) &&
        !!mark.origin &&
        tables.same(mark.origin, subject);
      const marks = table.marks.filter((mark) => !isSuggested(mark));
      const flows = each === subject && (isNameless || !named) ? [] : fromRow;
      const result = withCopies(withTriggerFlows({ ...table, marks }, flows, subject, tables), fromQuery, read, tables);
      const filled =
        isOnlineChange || tables.same(each, subject)
          ? table.filled
          : withFilled(table, flows, fromQuery, subject, read, tables);
      if (tables.live(each) || result.marks.length > 0) tables.set(change, each, { ...result, filled });
    }
  }
};
