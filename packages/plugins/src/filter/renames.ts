/** Renames, which can give a kept table an excluded name or the reverse. An entry may depend on those before it. */

import type { Reference, StatementChange, UnderstoodStatement } from "../api/index.ts";
import { label, moveTable, renamesIn } from "../names/index.ts";
import { askAboutLeftover, askAboutTable } from "./left-out.ts";
import type { Filter, Judgement } from "./sides.ts";

const MAX_LISTED = 4;

const judgeCrossing = ({ rules }: Filter, from: Reference, to: Reference): Judgement => {
  const [wasKept, isKept] = [from, to].map(({ database, name }) => rules.keeps(database, name));
  if (wasKept === isKept) return wasKept ? "keep" : "drop";
  const [kept, excluded] = wasKept ? [from, to] : [to, from];
  const sides = `it renames a table between ${label(kept)}, which is kept, and ${label(excluded)}, which is excluded`;
  const advice = wasKept
    ? `Include ${label(to)} and reload; or --keep, and the replica's table gets that name, which must be free there, and no more rows`
    : `Exclude ${label(to)} and reload; or --drop, and seed the table on the replica if it should have it`;
  return { doubt: `${sides}. ${advice}` };
};

/** One judgement for each table that the statement renames. */
export const judgeRenames = (filter: Filter, statement: UnderstoodStatement): Judgement[] => {
  const { memory, rules } = filter;
  /** By name, the judgement on the entry that gave a table that name, and on the one that took it away. */
  const given = new Map<string, Judgement>();
  const freed = new Map<string, Judgement>();
  return renamesIn(statement).map(([from, to]) => {
    const [fromKey, toKey] = [memory.key("table", from), memory.key("table", to)];
    let judgement = judgeCrossing(filter, from, to);
    if (rules.keeps(from.database, from.name)) {
      const earlier = given.get(fromKey);
      const leftOut = earlier ? undefined : memory.leftOut(from);
      if (earlier && earlier !== "keep") judgement = earlier;
      else if (leftOut && !leftOut.onReplica) judgement = leftOut.settled ? "drop" : { doubt: askAboutTable(from) };
    }
    const vacated = freed.get(toKey);
    if (judgement === "keep" && typeof vacated === "object") judgement = vacated;
    else if (judgement === "keep" && !vacated && memory.get("table", to)?.leftBehind)
      judgement = { doubt: askAboutLeftover(to) };
    given.set(toKey, judgement);
    freed.set(fromKey, judgement);
    return judgement;
  });
};

/** One decision holds for every entry in doubt, so the advice for one of them could be wrong for the next. */
export const adviseOnSwap = (
  statement: UnderstoodStatement,
  judgements: ReadonlyArray<Judgement>,
): { doubt: string } | undefined => {
  const doubtful = renamesIn(statement).filter((_, entry) => typeof judgements[entry] === "object");
  if (doubtful.length < 2) return undefined;
  const listed = doubtful.slice(0, MAX_LISTED).map(([from, to]) => `${label(from)} to ${label(to)}`);
  const what = `it renames ${listed.join(", ")}${doubtful.length > MAX_LISTED ? " and more" : ""}`;
  const advice =
    "Include all of those names or exclude them all, and reload, if the replica has the tables that are then kept; or --drop, and make its kept tables match the source's by hand";
  return { doubt: `${what}, and the replica's tables are not the same as the source's. ${advice}` };
};

export const rememberRenames = (
  { memory, rules }: Filter,
  change: StatementChange,
  statement: UnderstoodStatement,
  passes: (entry: number) => boolean,
): void => {
  for (const [entry, [from, to]] of renamesIn(statement).entries()) {
    const passed = passes(entry);
    const wasKept = rules.keeps(from.database, from.name);
    const before = wasKept ? memory.leftOut(from) : undefined;
    const leftBehind = memory.get("table", to)?.leftBehind;
    const staysOnReplica = memory.get("table", from)?.leftBehind || (wasKept && before?.onReplica !== false);
    moveTable(memory, change, from, to);
    if (!passed && staysOnReplica) memory.update(change, "table", from, { leftBehind: true });
    let leftOut = before?.onReplica ? before : undefined;
    if (!passed) leftOut = { onReplica: false, settled: before?.settled ?? false };
    const isKept = rules.keeps(to.database, to.name);
    memory.update(change, "table", to, {
      leftOut: isKept ? leftOut : undefined,
      leftBehind: passed ? undefined : leftBehind,
    });
  }
};
