/** Follows masked columns through a statement that the source has run, whether or not the feed will hold it. */

import type { Reference, StatementChange, UnderstoodStatement } from "../api/index.ts";
import { SqlMode } from "../api/index.ts";
import { copyMadeBy } from "../names/index.ts";
import { alterColumns, slotOf } from "./alter.ts";
import { inherit, withCopies } from "./copying.ts";
import { followForeignKeys } from "./foreign-keys.ts";
import { arrive, merge, move, vacate } from "./moves.ts";
import { label, type Names } from "./policy.ts";
import {
  type Definition,
  flatten,
  readAlterations,
  readFlows,
  readTableBody,
  type Word,
  wordsOf,
} from "./sql/index.ts";
import { hasNames, type Mark, placeInLog, type Table, UNSEEN } from "./state.ts";
import type { Tables } from "./tables.ts";
import { followTrigger } from "./triggers.ts";

interface Followed {
  readonly change: StatementChange;
  /** Of the statement as the source logged it. */
  readonly statement: UnderstoodStatement;
  readonly namesOf: (reference: Reference) => Names;
  readonly tables: Tables;
}

type Words = ReadonlyArray<Word>;

const tablesIn = ({ statement, namesOf }: Followed, ...roles: Array<Reference["role"]>): Names[] =>
  statement.references.filter(({ type, role }) => type === "table" && roles.includes(role)).map(namesOf);

const has = (words: Words, key: string): boolean => words.some((word) => word.key === key);

/** Whether it says IF EXISTS or IF NOT EXISTS of its subject. */
const isConditional = ({ statement }: Followed, words: Words): boolean =>
  words.some(({ key, start }) => key === "EXISTS" && start < (statement.references[0]?.nameAt?.start ?? 0));

/** MariaDB adds hidden columns for a long UNIQUE key and for versioning, and MySQL for an index on an expression. */
const mayHide = (words: Words, { tables }: Followed): boolean =>
  flatten(words).some(({ key, inner }) =>
    tables.context.flavour === "mariadb"
      ? key === "UNIQUE" || key === "VERSIONING"
      : inner?.some((word, at) => word.inner && (at === 0 || inner[at - 1]?.key === ",")),
  );

/** A table that is named as an online schema change names its copy gets the original's masks, by their names. */
const asCopyOf = (table: Table, origin: Names, tables: Tables): Table => {
  const marks = tables.get(origin).marks.filter(({ kind }) => kind !== "unlisted");
  const isThere = (mark: Mark): boolean =>
    mark.name !== undefined && !!table.layout?.some(({ name }) => name === mark.name);
  return marks.every(isThere) ? marks.reduce(inherit, table) : { ...table, marks: [{ kind: "copied", origin }] };
};

/** A CREATE TABLE of a table that was not dropped, as a snapshot has. All that is known of the table still holds. */
const restate = (
  { change, tables }: Followed,
  names: Names,
  table: Table,
  columns: ReadonlyArray<Definition>,
): void => {
  // A snapshot's definition is the table as it is, and may tell what the binlog never did.
  if (tables.context.isSnapshot) {
    tables.set(change, names, { ...table, layout: columns.map(slotOf) });
    return;
  }
  const layout = table.layout?.filter(({ hidden }) => !hidden);
  if (!hasNames(layout) || layout.every(({ name }, index) => name === columns[index]?.name)) return;
  const doubt = "it was made again with other columns, and the binlog does not show it being dropped";
  tables.set(change, names, { ...table, doubt, definedAt: placeInLog(change) });
};

const create = (followed: Followed, words: Words): string | undefined => {
  const { change, statement, tables } = followed;
  const [subject] = tablesIn(followed, "changes");
  const nameAt = statement.references[0]?.nameAt?.start;
  if (!subject || nameAt === undefined) return undefined;
  const body = readTableBody(words, nameAt, tables.context.flavour);
  const needed = tablesIn(followed, "needs");
  const known = tables.get(subject);
  if (statement.temporary && known.marks.length > 0) {
    tables.set(change, subject, { ...known, shadows: (known.shadows ?? 0) + 1 });
    return undefined;
  }
  // MySQL logs CREATE TABLE IF NOT EXISTS even where the table does.
  const mayExist = isConditional(followed, words) || statement.temporary;
  if (mayExist && tables.live(subject)) return undefined;
  const isDeclared = words[1]?.key !== "OR" && !body.isLike && statement.kind !== "data";
  if (isDeclared && !known.isView && tables.live(subject) && (known.marks.length > 0 || known.withheld)) {
    restate(followed, subject, known, body.columns);
    return undefined;
  }
  const isEmpty =
    statement.kind !== "data" &&
    (!mayExist || tables.context.flavour === "mariadb" || tables.knowsAll(subject.database));
  vacate(change, subject, tables);

  const copy = copyMadeBy(statement);
  const original = copy && { database: copy.database, name: copy.original };
  let table: Table = { ...UNSEEN, empty: isEmpty };
  if (body.isLike && needed[0]) {
    const like = tables.get(needed[0]);
    table = {
      ...like,
      marks: like.marks.filter(({ kind }) => kind !== "unlisted"),
      empty: isEmpty,
      withheld: undefined,
      shadows: undefined,
    };
  } else if (statement.kind !== "data") {
    const isOracle = (change.source.sqlMode & SqlMode.oracle) !== 0n;
    const layout = body.columns.map((column) => slotOf(isOracle ? { ...column, type: undefined } : column));
    table = { ...table, layout, mayHide: mayHide(words, followed), generatedKey: body.hasGeneratedKey };
    if (original) table = asCopyOf(table, original, tables);
  }
  arrive(change, subject, table, tables);
  followForeignKeys(change, statement, words, followed.namesOf, tables);
  // A MERGE table is another way to the rows of those in its UNION.
  if (has(words, "UNION")) for (const part of needed) merge(change, tables.get(part), part, subject, tables);

  const { policy } = tables;
  if (!original || policy.unlisted === "keep" || policy.share(original) === "none" || policy.share(subject) !== "none")
    return undefined;
  return `${label(subject)} looks like an online schema change's copy of ${label(original)}, and is not listed. List ${original.database}._${original.name}_* in keep as the table is, and reload; or keep the statement to leave it unlisted`;
};

const alter = (followed: Followed, words: Words): string | undefined => {
  const { change, statement, tables } = followed;
  const [subject, ...others] = tablesIn(followed, "changes");
  const nameAt = statement.references[0]?.nameAt?.start;
  if (!subject || nameAt === undefined) return undefined;
  const alterations = readAlterations(words, nameAt, tables.context.flavour);
  const before = tables.get(subject);
  const altered = alterColumns(before, { ...subject, alias: before.alias }, alterations, tables.policy);
  const hides = before.mayHide || before.layout?.some(({ hidden }) => hidden) || mayHide(words, followed);
  const table = { ...altered.table, mayHide: hides, definedAt: placeInLog(change) };
  if (tables.live(subject) || table.marks.length > 0 || table.rules.length > 0) tables.set(change, subject, table);
  followForeignKeys(change, statement, words, followed.namesOf, tables);
  if (has(words, "UNION"))
    for (const part of tablesIn(followed, "needs")) merge(change, tables.get(part), part, subject, tables);

  const other = others.at(-1);
  if (!other || tables.same(other, subject)) return altered.objection;
  const kinds = new Set(alterations.map(({ kind }) => kind));
  const theirs = tables.get(other);
  let objection: string | undefined;
  if (kinds.has("renameTable") || kinds.has("partitionToTable")) {
    if (kinds.has("renameTable")) vacate(change, subject, tables);
    objection = move(change, table, subject, other, tables);
  } else {
    objection = merge(change, theirs, other, subject, tables);
    if (kinds.has("tableToPartition")) vacate(change, other, tables);
    else objection = merge(change, table, subject, other, tables) ?? objection;
  }
  return altered.objection ?? objection;
};

const rename = ({ change, statement, namesOf, tables }: Followed, words: Words): string | undefined => {
  let objection: string | undefined;
  for (const { references } of statement.items) {
    const [from, to] = references.map(namesOf);
    if (!from || !to) continue;
    const table = tables.get(from);
    // With IF EXISTS there may be nothing to move, and the other name may keep its own table.
    if (has(words, "IF") && !tables.live(from) && tables.live(to)) continue;
    vacate(change, from, tables);
    const found = move(change, table, from, to, tables);
    objection ??= found;
  }
  return objection;
};

/** A view or a statement-format write that takes masked values passes them on to whatever reads it. */
const copy = (followed: Followed, words: Words, role: Reference["role"]): void => {
  const { change, statement, tables } = followed;
  const targets = tablesIn(followed, "changes");
  const origins = [...tablesIn(followed, role), ...(statement.verb === "UPDATE" ? targets : [])];
  const hasSecrets = origins.some((origin) => tables.get(origin).marks.length > 0);
  const flows = hasSecrets ? readFlows(words, statement.verb) : [];
  for (const target of targets) {
    const table = withCopies(tables.get(target), flows, origins, tables);
    const isView = table.isView || statement.verb.endsWith(" VIEW") || undefined;
    if (tables.live(target) || table.marks.length > 0)
      tables.set(change, target, { ...table, isView, empty: undefined });
  }
};

/** A view with more names or tables than this is taken to read every column, of the first so many tables. */
const MAX_VIEW_NAMES = 128;

const rememberQuery = (followed: Followed, words: Words): void => {
  const { change, statement, tables } = followed;
  const [flow] = readFlows(words, statement.verb);
  const from = [...new Set(flow?.from)];
  const read = new Map(
    tablesIn(followed, "needs").map(({ database, name }) => [`${database}\0${name}`, { database, name }]),
  );
  const all = !!flow?.all || from.length > MAX_VIEW_NAMES;
  const query = { tables: [...read.values()].slice(0, MAX_VIEW_NAMES), from: all ? [] : from, all };
  for (const view of tablesIn(followed, "changes"))
    tables.set(change, view, { ...tables.get(view), isView: true, query });
};

/** With IF EXISTS, or after an error, a logged DROP can name what is still there. */
const drop = (followed: Followed): void => {
  const { change, statement, tables } = followed;
  for (const name of tablesIn(followed, "changes")) {
    const table = tables.live(name);
    if (!table || change.errorCode || !!table.isView !== (statement.verb === "DROP VIEW")) continue;
    if (!statement.temporary) vacate(change, name, tables);
    else if (table.shadows) tables.set(change, name, { ...table, shadows: table.shadows - 1 });
  }
};

/** Follows an ALTER or RENAME. If it may have meant a temporary table, the real one keeps its masks, in doubt. */
const despiteShadows = (followed: Followed, apply: () => string | undefined): string | undefined => {
  const { change, tables } = followed;
  const before = tablesIn(followed, "changes").map((name) => ({ name, table: tables.live(name) }));
  const objection = apply();
  const doubt = "a statement has changed either it or a temporary table of its name";
  for (const { name, table } of before)
    if (table?.shadows) tables.set(change, name, { ...table, doubt, definedAt: placeInLog(change) });
  return objection;
};

/** Gives a reason to halt, if the replica's rows would no longer match the masked ones. */
export const follow = (followed: Followed): string | undefined => {
  const { change, statement, tables } = followed;
  const words = (): Words => wordsOf(change.source, tables.context);
  const changed = tablesIn(followed, "changes");
  const database = statement.references[0]?.database ?? "";
  switch (statement.verb) {
    case "CREATE TABLE": {
      const objection = create(followed, words());
      if (statement.kind === "data") copy(followed, words(), "reads");
      return objection;
    }
    case "ALTER TABLE":
      return despiteShadows(followed, () => alter(followed, words()));
    case "RENAME TABLE":
      return despiteShadows(followed, () => rename(followed, words()));
    case "CREATE INDEX":
      for (const name of changed) {
        if (tables.live(name) && mayHide(words(), followed))
          tables.set(change, name, { ...tables.get(name), mayHide: true });
      }
      break;
    case "TRUNCATE TABLE":
      for (const name of changed) if (tables.live(name)) tables.set(change, name, { ...tables.get(name), empty: true });
      break;
    case "DROP TABLE":
    case "DROP VIEW":
      drop(followed);
      break;
    case "CREATE DATABASE":
    case "DROP DATABASE":
      if (statement.operations.includes("drop"))
        for (const name of tables.inDatabase(database)) vacate(change, name, tables);
      if (statement.verb === "CREATE DATABASE" && !has(words(), "IF")) tables.setKnowsAll(change, database);
      break;
    case "CREATE VIEW":
    case "ALTER VIEW":
      // With IF NOT EXISTS, the name may be a table's.
      if (isConditional(followed, words()) && changed.some((name) => tables.live(name))) break;
      for (const name of changed) vacate(change, name, tables);
      copy(followed, words(), "needs");
      rememberQuery(followed, words());
      break;
    case "CREATE TRIGGER":
      followTrigger(change, statement, words(), followed.namesOf, tables);
      break;
    default:
      if (statement.kind !== "data") break;
      // Most of these touch nothing that is remembered, and are not read word by word.
      if (tablesIn(followed, "changes", "reads").some((name) => tables.get(name).marks.length > 0))
        copy(followed, words(), "reads");
      else copy(followed, [], "reads");
  }
  return undefined;
};
