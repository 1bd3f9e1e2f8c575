/** Whether a statement, or one entry of its list, is kept: it goes by the objects that it changes. */

import type { Reference, UnderstoodStatement } from "../api/index.ts";
import { copyMadeBy, isCatalog, label } from "../names/index.ts";
import { rowFormatAdvice } from "../verdicts/index.ts";
import { foreignKeyAdvice } from "./foreign-keys.ts";
import { type Filter, isKept, type Judgement, whyNotKept } from "./sides.ts";

const needsAdvice = (statement: UnderstoodStatement, missing: Reference): string => {
  const key = statement.foreignKeys.find(({ parent }) => parent === missing);
  if (key) return foreignKeyAdvice(statement, key);
  if (statement.kind === "account")
    return "It may also create or alter the account: do that on the replica by hand, and --drop";
  const seed = `Seed ${label(missing)} on the replica, include it and reload`;
  return statement.verb.endsWith("VIEW")
    ? `${seed}; or --drop, and the replica does without the view`
    : `${seed}; or make the change on the replica by hand, and --drop`;
};

export const judgeObjects = (
  filter: Filter,
  statement: UnderstoodStatement,
  references: ReadonlyArray<Reference>,
): Judgement => {
  const { kind, verb } = statement;
  // A statement that makes an object anew ends what was decided about the old one.
  const remade = /^(CREATE (TABLE|VIEW|SEQUENCE)|ALTER VIEW)$/.test(verb) ? references[0] : undefined;
  const keeps = (reference: Reference): boolean =>
    reference === remade || reference === statement.renamedTo
      ? filter.rules.keeps(reference.database, reference.name)
      : isKept(filter, reference, kind !== "data" && reference.role === "changes");
  const changed = references.filter(({ role }) => role === "changes");
  const deciding = changed.length > 1 ? changed.filter(({ type }) => type !== "trigger") : changed;
  const kept = deciding.find(keeps);
  const excluded = deciding.find((reference) => !keeps(reference));
  if (!kept) return excluded ? "drop" : "keep";
  if (excluded) {
    const sides = `${label(kept)}, which is kept, and ${label(excluded)}, which is ${whyNotKept(filter, excluded)}`;
    const advice =
      kind === "data" ? rowFormatAdvice(filter.context) : "Make the change on the replica by hand, and --drop";
    return { doubt: `it changes, or may change, both ${sides}. ${advice}` };
  }
  const missing = references.find(
    (each) => (each.role === "reads" || (each.role === "needs" && !isCatalog(each))) && !keeps(each),
  );
  if (!missing) return "keep";
  const what = `${missing.type === "routine" ? "the routine " : ""}${label(missing)}, which is ${whyNotKept(filter, missing)}`;
  return missing.role === "reads"
    ? { doubt: `it computes rows of ${label(kept)} from ${what}. ${rowFormatAdvice(filter.context)}` }
    : { doubt: `it changes ${label(kept)} in a way that needs ${what}. ${needsAdvice(statement, missing)}` };
};

/** Stops a kept table that is about to be filled with the rows of an excluded one. */
export const judgeCopy = ({ rules }: Filter, statement: UnderstoodStatement): Judgement => {
  const copy = copyMadeBy(statement);
  if (!copy || rules.keeps(copy.database, copy.original)) return "keep";
  const { database, name, original } = copy;
  const what = `${database}.${name} looks like an online schema change's copy of ${database}.${original}, which is excluded`;
  return {
    doubt: `${what}. Exclude ${database}._${original}_* too, and reload; or --drop, which also leaves out its rows`,
  };
};

export const judgeOperations = (
  { droppedOperations: dropped }: Filter,
  { operations, verb }: UnderstoodStatement,
): Judgement => {
  const unwanted = operations.find((operation) => dropped.has(operation));
  if (!unwanted) return "keep";
  if (!verb.startsWith("CREATE") && operations.every((operation) => dropped.has(operation))) return "drop";
  const advice = `--keep does all of it, and --drop none`;
  return {
    doubt: `it can ${unwanted}, which dropOperations forbids, and cannot be split from what else it does: ${advice}`,
  };
};
