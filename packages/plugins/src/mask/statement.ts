/** What becomes of a statement: it passes, it is left out, or it needs the operator. */

import {
  analyze,
  type Decision,
  type Reference,
  type StatementAnalysis,
  type StatementChange,
  type UnderstoodStatement,
} from "../api/index.ts";
import { isChecksumQuery } from "../names/index.ts";
import { follow } from "./follow.ts";
import { label, type Names } from "./policy.ts";
import { flatten, type Word, wordsOf } from "./sql/index.ts";
import { placeInLog } from "./state.ts";
import type { Tables } from "./tables.ts";

export interface Objection {
  readonly reason: string;
  readonly decisions: ReadonlyArray<Decision>;
  readonly keepOnlyIfShown?: boolean;
}

/** How much of a statement's start is enough to tell what it is. */
const HEAD_BYTES = 2000;

const isMasked = (names: Names, tables: Tables): boolean => {
  const { marks, rules } = tables.get(names);
  return marks.length > 0 || rules.length > 0;
};

/** Whether some of the table's values must not reach the feed. */
const isGuarded = (names: Names, tables: Tables): boolean => {
  const { policy } = tables;
  return (
    isMasked(names, tables) ||
    (policy.unlisted !== "keep" &&
      policy.share({ ...names, alias: names.alias ?? tables.live(names)?.alias }) !== "all")
  );
};

/** Undefined if the statement cannot even be split into words. */
const flatWords = (change: StatementChange, tables: Tables): Word[] | undefined => {
  try {
    return flatten(wordsOf(change, tables.context));
  } catch {
    return undefined;
  }
};

/** A statement with values may be kept only if the operator can see them all. */
const withValues = (what: string): Objection => ({
  reason: `${what}. If it is dropped, the replica lacks its effect; if it is kept, it passes unmasked`,
  decisions: ["keep", "drop"],
  keepOnlyIfShown: true,
});

/** Every table that a word of the statement could name. */
const possibleTables = (words: ReadonlyArray<Word>, database: string): Names[] =>
  words.flatMap(({ name, text }, at) =>
    name === undefined
      ? []
      : [{ database: words[at - 1]?.key === "." ? (words[at - 2]?.text ?? database) : database, name: text }],
  );

const judgeUnknown = (change: StatementChange, reason: string, tables: Tables): Objection | "pass" => {
  const forms = [...new Set([change.source, change])].map((each) => {
    const words = flatWords(each, tables);
    return words && possibleTables(words, each.database).filter((names) => isMasked(names, tables));
  });
  if (tables.policy.unlisted === "keep" && forms.every((masked) => masked?.length === 0)) return "pass";
  if (/\b(ALTER|RENAME)\b/i.test(change.source.sql.toString("latin1", 0, HEAD_BYTES))) {
    for (const names of forms[0] ?? []) {
      const doubt = "a statement that is not understood may have changed it";
      tables.set(change, names, { ...tables.get(names), doubt, definedAt: placeInLog(change) });
    }
  }
  return withValues(`the statement may touch a masked table, but is not understood: ${reason}`);
};

/** Earlier plugins rename tables in place, so the two forms of a statement name them in the same order. */
const pairNames = (
  source: UnderstoodStatement,
  current: StatementAnalysis | undefined,
): ((reference: Reference) => Names) => {
  const paired =
    current && current.kind !== "unknown" && current.references.length === source.references.length
      ? current.references
      : [];
  const aliases = new Map(source.references.map((reference, index) => [reference, paired[index]]));
  return (reference: Reference): Names => {
    const alias = aliases.get(reference);
    return {
      database: reference.database,
      name: reference.name,
      alias: alias && { database: alias.database, name: alias.name },
    };
  };
};

const isUsed = ({ type, role }: Reference): boolean => type === "table" && (role === "changes" || role === "reads");

/** The table whose checksum pt-table-checksum stores with this statement. */
const checksummedTable = ({ source }: StatementChange, { verb }: UnderstoodStatement): Names | undefined => {
  if (verb !== "UPDATE" || source.sql.length > HEAD_BYTES) return undefined;
  const [, database, name] =
    /\b(?:master|source)_crc = .* WHERE db = '(.*)' AND tbl = '(.*)' AND chunk = /s.exec(source.sql.toString()) ?? [];
  return database && name ? { database, name } : undefined;
};

/** A server logs this when it restarts with a MEMORY table. It holds no value, and needs none. */
const deletesAll = (change: StatementChange, { verb }: UnderstoodStatement, tables: Tables): boolean => {
  const words = verb === "DELETE" ? flatWords(change, tables) : undefined;
  return words?.[1]?.key === "FROM" && (words.length === 3 || (words.length === 5 && words[3]?.key === "."));
};

/** Follows a statement that will not be in the feed. */
export const followMissed = (change: StatementChange, tables: Tables): void => {
  const statement = analyze(change, tables.context);
  if (statement.kind === "unknown") judgeUnknown(change, statement.reason, tables);
  else if (!isChecksumQuery(change)) follow({ change, statement, namesOf: pairNames(statement, undefined), tables });
};

/** Follows the statement too, since the source has run it whatever the answer. */
export const judgeStatement = (change: StatementChange, tables: Tables): Objection | "pass" | "drop" => {
  const statement = analyze(change.source, tables.context);
  if (statement.kind === "unknown") return judgeUnknown(change, statement.reason, tables);
  if (statement.kind === "call") {
    return withValues("a stored function may have written to a masked table; set binlog_format=ROW");
  }
  const current = change.source === change ? statement : analyze(change, tables.context);
  const namesOf = pairNames(statement, current);
  const guarded =
    statement.references
      .filter(isUsed)
      .map(namesOf)
      .find((names) => isGuarded(names, tables)) ??
    (current.kind === "unknown" ? [] : current.references)
      .filter(isUsed)
      .find((names) => tables.policy.rulesFor(names).length > 0);

  // Chunk bounds, checksums and histograms give values away, and a replica can do without them.
  const checksummed = checksummedTable(change, statement);
  if (checksummed && (guarded || isGuarded(checksummed, tables))) return "drop";
  if (guarded && isChecksumQuery(change.source)) return "drop";
  if (guarded && statement.verb === "ANALYZE TABLE" && flatWords(change, tables)?.some(({ kind }) => kind === "string"))
    return "drop";

  const mismatch = follow({ change, statement, namesOf, tables });
  if (guarded && statement.kind === "data" && !deletesAll(change, statement, tables)) {
    const what = `a statement that touches ${label(guarded)} cannot be masked; its session needs binlog_format=ROW`;
    return withValues(what);
  }
  // The replica's tables must go on matching the source's, so the statement cannot be left out.
  return mismatch ? { reason: mismatch, decisions: ["keep"] } : "pass";
};
