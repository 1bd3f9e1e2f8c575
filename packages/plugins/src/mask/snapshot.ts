/**
 * A snapshot shows definitions from before the feed began. Where one makes a copy of a masked column that the feed does
 * not know of, the snapshot's rows and all later ones would hold real values.
 */

import { analyze, type StatementChange, type TableName } from "../api/index.ts";
import { secrets } from "./copying.ts";
import { label } from "./policy.ts";
import { isOnWholeTable, type Mark, markLabel, samePlace } from "./state.ts";
import type { Objection } from "./statement.ts";
import { Tables } from "./tables.ts";

/** Call before any statement is followed. The result takes each statement after it has been. */
export const makeSnapshotJudge = (tables: Tables): ((change: StatementChange) => Objection | undefined) => {
  const { context, policy } = tables;
  const remembered = new Map(context.state.entries());
  const state = { ...context.state, get: (key: string) => remembered.get(key), entries: () => [...remembered] };
  const feed = new Tables({ ...context, state }, policy);
  /** Earlier plugins may have dropped the others. */
  const copied = new Set<string>();
  const keyOf = ({ database, name }: TableName): string => tables.fold(`${database}\0${name}`);

  const unknownIn = (table: TableName): Mark | undefined => {
    const now = tables.get(table);
    const names = { ...table, alias: now.alias };
    const known = feed.get(names).marks;
    const passes = ({ name }: Mark): boolean =>
      policy.unlisted === "keep" || (name === undefined ? policy.share(names) !== "none" : policy.keeps(names, name));
    const isKnown = (mark: Mark): boolean =>
      known.some((each) => samePlace(each, mark) || (isOnWholeTable(each) && each.kind === "copied"));
    return secrets(now).find((mark) => passes(mark) && !isKnown(mark) && !policy.vouchesFor(names, mark.name));
  };

  return (change: StatementChange): Objection | undefined => {
    const statement = analyze(change.source, context);
    if (statement.kind === "unknown") return undefined;
    const named = statement.references.filter(({ type }) => type === "table");
    if (statement.verb === "CREATE TABLE" && named[0]) copied.add(keyOf(named[0]));
    for (const { database, name } of named.filter((each) => copied.has(keyOf(each)))) {
      const mark = unknownIn({ database, name });
      if (!mark) continue;
      const table = label({ database, name });
      const [what, entry] = isOnWholeTable(mark)
        ? [table, table]
        : [`${markLabel(mark)} of ${table}`, `${table}.${mark.name}`];
      return {
        reason: `${what} gets its values from a masked column, by a definition that the feed has not seen. Give it a rule and reload; if it gives nothing away, list ${entry} in keep`,
        decisions: ["keep"],
      };
    }
    return undefined;
  };
};
