/** The edits that let a kept statement, or the kept entries of its list, run on a replica that lacks the rest. */

import { analyze, editSql, type SqlEdit, type StatementChange, type UnderstoodStatement } from "../api/index.ts";
import { allowForUnknownKeys } from "./foreign-keys.ts";
import type { Filter } from "./sides.ts";

/** A kept statement must not name, as its default database, one that the replica lacks. */
const leaveExcludedDatabases = (
  { rules }: Filter,
  change: StatementChange,
  { references, asksDatabase }: UnderstoodStatement,
): StatementChange => {
  const isPresent = (database: string): boolean => rules.share(database) !== "none";
  const listed = change.updatedDatabases?.filter(isPresent) ?? [];
  const shorter = listed.length > 0 && listed.length !== change.updatedDatabases?.length;
  const result = shorter ? change.withUpdatedDatabases(listed) : change;
  if (change.database === "" || isPresent(change.database)) return result;
  const dependsOnIt = references.some(
    ({ databaseAt, home, role, database }) =>
      !databaseAt && !home && role !== "qualifies" && database === change.database,
  );
  if (dependsOnIt || asksDatabase) return result;
  return result.withDatabase(references.find(({ role }) => role === "changes")?.database ?? "");
};

const mayBeAbsent = ({ rules, memory }: Filter, { verb, references }: UnderstoodStatement): boolean => {
  // A view on an excluded table cannot be seeded, so the replica may lack one that the feed never saw.
  if (verb === "DROP VIEW") return !rules.keepsAll;
  if (verb !== "DROP TRIGGER") return references.some((table) => memory.leftOut(table));
  return memory.tablesLeftOut.length > 0 || references.some(({ database }) => rules.share(database) !== "all");
};

export const keepWhole = (
  filter: Filter,
  change: StatementChange,
  statement: UnderstoodStatement,
  wasCut: boolean = false,
): StatementChange => {
  const { verb, conditionAt: at, references } = statement;
  const edits: SqlEdit[] = allowForUnknownKeys(filter, change, statement);
  // A DROP is logged even if one of its entries is missing on the source, and does not say which.
  if (verb.startsWith("DROP") && at !== undefined && (wasCut || mayBeAbsent(filter, statement))) {
    edits.push({ start: at, end: at, bytes: Buffer.from(" IF EXISTS ") });
  }
  // The servers write the head of this statement themselves.
  const altersAbsentView = verb === "ALTER VIEW" && references[0] && filter.memory.leftOut(references[0]);
  if (altersAbsentView && change.sql.toString("latin1", 0, 5) === "ALTER") {
    edits.push({ start: 0, end: 5, bytes: Buffer.from("CREATE OR REPLACE") });
  }
  return leaveExcludedDatabases(filter, editSql(change, edits), statement);
};

/** The statement with only the wanted entries of its list. Undefined if none is, and "uncut" if that cannot be done. */
export const keepEntries = (
  filter: Filter,
  change: StatementChange,
  statement: UnderstoodStatement,
  wanted: (entry: number) => boolean,
): StatementChange | undefined | "uncut" => {
  const { items } = statement;
  const { sql } = change;
  const kept = items.filter((_, entry) => wanted(entry));
  if (kept.length === 0) return undefined;
  if (kept.length === items.length) return keepWhole(filter, change, statement);
  const list = { start: items[0]?.start ?? 0, end: items.at(-1)?.end ?? 0 };
  const entries = kept.flatMap(({ start, end }) => [Buffer.from(","), sql.subarray(start, end)]).slice(1);
  // A quoted name needs no space between it and a keyword, but the entry that takes its place may.
  const pad = (neighbour: number = 0x20): Buffer => Buffer.from(neighbour === 0x20 ? "" : " ");
  const bytes = Buffer.concat([pad(sql[list.start - 1]), ...entries, pad(sql[list.end])]);
  const cut = editSql(change, [{ ...list, bytes }]);
  // A versioned comment may open in one entry and close in another.
  const reread = analyze(cut, filter.context);
  return reread.kind !== "unknown" && reread.items.length === kept.length
    ? keepWhole(filter, cut, reread, true)
    : "uncut";
};
