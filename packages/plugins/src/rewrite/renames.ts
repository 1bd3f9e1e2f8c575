/** The new name of each database and table. Every rule goes by the old names, so rules never chain and names can swap. */

import type { FeedContext, TableName } from "../api/index.ts";
import { type Memory, matches, type NamePattern, perTable } from "../names/index.ts";
import { exactNames, type RewriteOptions } from "./options.ts";

export interface Renames {
  database(database: string): string;
  table(database: string, name: string): TableName;
  /** The tables of this database that are moved to another, by their old names. */
  movedOutOf(database: string): ReadonlyArray<TableName>;
  /** The other databases to which tables of this one are moved. */
  scatteredTo(database: string): ReadonlyArray<string>;
  /** Whether what becomes of this database also holds what comes from another. */
  isShared(database: string): boolean;
  /** Whether no table has this name afterwards, because the one that had it is renamed. */
  isVacated(database: string, name: NamePattern): boolean;
  /** Every database and table name that a rule renames. */
  readonly oldNames: ReadonlyArray<string>;
}

/** All that `rewrite` judges a statement by. */
export interface Rewriter {
  readonly renames: Renames;
  readonly memory: Memory;
  readonly context: FeedContext;
}

export const makeRenames = (options: RewriteOptions, fold: (name: string) => string): Renames => {
  const databases = new Map(
    Object.entries(options.databases ?? {}).map(([from, to]): [string, string] => [
      fold(exactNames(from)[0] as string),
      exactNames(to)[0] as string,
    ]),
  );
  const database = (name: string): string => databases.get(fold(name)) ?? name;
  const tables = Object.entries(options.tables ?? {}).map(([from, to]): { from: TableName; to: TableName } => {
    const [oldDatabase, oldName] = exactNames(from) as [string, string];
    const names = exactNames(to);
    return {
      from: { database: fold(oldDatabase), name: fold(oldName) },
      to: { database: names.at(-2) ?? database(oldDatabase), name: names.at(-1) as string },
    };
  });
  const moves = tables.filter(({ from, to }) => fold(to.database) !== fold(database(from.database)));
  const arrivals = [...databases, ...moves.map(({ from, to }): [string, string] => [from.database, to.database])];

  return {
    database,
    table: perTable(
      (oldDatabase, name) =>
        tables.find(({ from }) => from.database === fold(oldDatabase) && from.name === fold(name))?.to ?? {
          database: database(oldDatabase),
          name,
        },
    ),
    movedOutOf: (name) => moves.map(({ from }) => from).filter((from) => from.database === fold(name)),
    scatteredTo: (name) => moves.filter(({ from }) => from.database === fold(name)).map(({ to }) => to.database),
    isShared: (name) => arrivals.some(([from, to]) => from !== fold(name) && fold(to) === fold(database(name))),
    isVacated: (old, name) =>
      (database(old) !== old || tables.some(({ from }) => from.database === old && name.join("*") === from.name)) &&
      ![...databases.values()].includes(old) &&
      !tables.some(({ to }) => to.database === old && matches(name, to.name)),
    oldNames: [...databases.keys(), ...tables.map(({ from }) => from.name)],
  };
};
