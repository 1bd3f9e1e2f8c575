/** Masked values that a query writes to other columns. */

import { isAscii } from "node:buffer";
import type { TableChange } from "../api/index.ts";
import { analyzeStatement, SqlMode } from "../api/index.ts";
import { type Names, ruleId } from "./policy.ts";
import { type Flow, nameForIndex, readFlows, readWords } from "./sql/index.ts";
import { hasNames, isOnWholeTable, locate, type Mark, samePlace, type Table } from "./state.ts";
import type { Tables } from "./tables.ts";

export const secrets = ({ marks }: Table): Mark[] => marks.filter(({ kind }) => kind !== "unlisted");

export const placeOf = ({ to }: Flow, { layout }: Table): Mark =>
  locate({ kind: "copied", ...(typeof to === "number" ? { index: to } : { name: to }) }, layout);

/** The marks of `origin` whose values the flow may carry. A mark without a name may be on any column. */
export const carried = (flow: Flow, origin: Table): Mark[] =>
  secrets(origin).filter(
    ({ name, index = -1 }) =>
      flow.all ||
      (name === undefined ? flow.from.length > 0 : flow.from.includes(name) || flow.from.includes(nameForIndex(index))),
  );

const isCovered = (flow: Flow, source: Mark, target: Table): boolean => {
  const marks = secrets(target);
  if (marks.some(isOnWholeTable)) return true;
  const isMasked = marks.some(({ kind }) => kind === "rule");
  if (flow.to === undefined) {
    const matches = (mark: Mark): boolean =>
      mark.index !== undefined && source.index !== undefined ? mark.index === source.index : mark.name === source.name;
    return flow.all && flow.bare && !isOnWholeTable(source) && marks.some(matches);
  }
  const place = placeOf(flow, target);
  // An UPDATE of several tables also sets columns that this one does not have.
  if (hasNames(target.layout) && place.index === undefined) return true;
  // Where names are not known, the operator's rules for the target are all that there is to go by.
  if (
    isMasked &&
    (source.name === undefined ||
      marks.some((mark) => (place.name === undefined ? mark.index : mark.name) === undefined))
  )
    return true;
  return marks.some((mark) => samePlace(mark, place));
};

/** The table, or a view with the marks that its tables give it now. */
const asRead = (names: Names, tables: Tables, seen: Names[] = []): Table => {
  const table = tables.get(names);
  const { query } = table;
  if (!query || secrets(table).length > 0 || tables.policy.vouchesFor(names, undefined)) return table;
  if (seen.some((each) => tables.same(each, names))) return table;
  seen.push(names);
  const flow = { to: undefined, from: query.from, all: query.all, bare: false };
  const origin = query.tables.find((each) => carried(flow, asRead(each, tables, seen)).length > 0);
  return origin ? { ...table, marks: [{ kind: "copied", origin }] } : table;
};

/** Marks the columns of `target` that get masked values from `origins`, and have no mask. */
export const withCopies = (
  target: Table,
  flows: ReadonlyArray<Flow>,
  origins: ReadonlyArray<Names>,
  tables: Tables,
): Table => {
  let result = target;
  for (const origin of origins) {
    const table = asRead(origin, tables);
    for (const flow of flows) {
      const source = carried(flow, table).find((mark) => !isCovered(flow, mark, result));
      if (!source) continue;
      const mark = { ...placeOf(flow, target), origin: { ...origin, column: source.name } };
      result = { ...result, marks: [...result.marks, mark] };
    }
  }
  return result;
};

/** Stands for the default database, which the text of a row-logged statement comes without. */
const NO_DATABASE = "\0";

const DIALECTS = [
  { charset: "utf8mb4" },
  { charset: "latin1" },
  { charset: "utf8mb4", sqlMode: SqlMode.ansiQuotes },
  { charset: "utf8mb4", sqlMode: SqlMode.noBackslashEscapes },
];

/** Most statements read no other table, and are told by this alone. */
const MAY_READ_TABLES = /(?<![a-z_])(?:select\b|table\b|update\b(?!\s+[\w`.]+\s+set\b))/i;

/** Where the values begin, after any list of the columns that get them. */
const VALUES_START = /=|\bvalues?\b/i;

/** Finds the name of any marked column; undefined if the table has none whose name is known. */
export const namesPattern = (table: Table): RegExp | undefined => {
  const names = secrets(table).flatMap(({ name }) => name ?? []);
  if (names.length === 0) return undefined;
  // Another name can be spelled in more than one way.
  return names.every((name) => /^\w+$/.test(name)) ? new RegExp(`(?<![a-z_])(?:${names.join("|")})\\b`, "gi") : /(?:)/g;
};

/** Whether a statement may set a column from a masked one of the same table. */
const mayReadOwn = (text: string, names: RegExp | undefined): boolean => {
  if (!names) return false;
  names.lastIndex = text.search(VALUES_START);
  return names.lastIndex >= 0 && names.test(text);
};

/** The tables that a name can mean, given the database that the statement is known to have run in. */
const candidates = (read: Names, home: string | undefined, written: string, tables: Tables): Names[] => {
  if (read.database !== NO_DATABASE) return [{ database: read.database, name: read.name }];
  if (home !== undefined) return [{ database: home, name: read.name }];
  const ruled = tables.policy.rules.map(({ table }) => table.split(".")[0]?.replaceAll("`", "") ?? "");
  const databases = new Set([written, ...ruled, ...tables.marked().map(({ database }) => database)]);
  return [...databases].map((database) => ({ database, name: read.name }));
};

const toAnyColumn = (flow: Flow): Flow => ({ ...flow, to: undefined, bare: false });

/** The table with a mark on each column to which the cause of its rows copies masked values; undefined for none. */
export const copiesByCause = (
  change: TableChange,
  table: Table,
  ownNames: RegExp | undefined,
  tables: Tables,
): Table | undefined => {
  const sql = change.cause();
  if (!sql) return undefined;
  const text = sql.toString("latin1");
  if (!MAY_READ_TABLES.test(text) && !mayReadOwn(text, ownNames)) return undefined;
  const { source } = change;
  const { flavour, lowerCaseTableNames } = tables.context;
  const own: Names = { ...source, alias: table.alias };
  let result = table;
  let understood: { readonly isWritten: boolean } | undefined;
  for (const dialect of DIALECTS) {
    // Bytes beyond ASCII spell other names in latin1, so a statement that has any is read in both ways.
    if (understood && (dialect.charset !== "latin1" || isAscii(sql))) break;
    const statement = analyzeStatement(sql, {
      ...dialect,
      flavour,
      database: NO_DATABASE,
      foldCase: lowerCaseTableNames !== 0,
    });
    if (statement.kind === "unknown") continue;
    const named = statement.references.filter(
      ({ type, role }) => type === "table" && (role === "changes" || role === "reads"),
    );
    const written = named.find(
      (each) =>
        each.role === "changes" &&
        tables.same({ ...each, ...(each.database === NO_DATABASE && { database: source.database }) }, source),
    );
    if (understood?.isWritten && !written) break;
    understood = { isWritten: written !== undefined };
    const home = written?.database === NO_DATABASE ? source.database : undefined;
    const origins = named
      .filter((each) => (written ? each !== written : each.role === "reads"))
      .flatMap((each) => candidates(each, home, source.database, tables));
    const flows = readFlows(readWords(sql, { ...dialect, flavour }, true), statement.verb);
    // Rows that are written through a view or by a trigger can have the values in any column.
    const isDirect = written !== undefined || table.marks.some(({ rule }) => rule);
    result = withCopies(result, isDirect ? flows : flows.map(toAnyColumn), origins, tables);
    const readsOwn = written !== undefined || statement.verb === "UPDATE";
    if (readsOwn && secrets(table).every(({ name }) => name !== undefined))
      result = withCopies(
        result,
        flows.filter(({ to }) => to !== undefined).map((flow) => ({ ...flow, all: false })),
        [own],
        tables,
      );
  }
  if (understood) return result === table ? undefined : result;
  const names = new Set(sql.toString().match(/[\p{L}\p{N}_$]+/gu));
  const origins = [...names]
    .flatMap((name) => candidates({ database: NO_DATABASE, name }, undefined, source.database, tables))
    .filter((each) => !tables.same(each, source));
  result = withCopies(table, [{ to: undefined, from: [], all: true, bare: false }], origins, tables);
  return result === table ? undefined : result;
};

/** The same mask on another column, which holds no values yet. */
export const inherit = (table: Table, mark: Mark): Table => ({
  ...table,
  marks: [...table.marks, locate({ ...mark, followed: true }, table.layout)],
  settled: mark.rule ? [...new Set([...table.settled, ruleId(mark.rule)])] : table.settled,
});
