/** Mistakes that show only in the order of a chain's built-in plugins. */

import type { TableName } from "./api/index.ts";
import { type MaskOptions, mask } from "./mask/index.ts";
import { matches, parseNames } from "./names/index.ts";
import { makeRenames, type RewriteOptions, rewrite } from "./rewrite/index.ts";

/** A plugin, with options that its Schema has decoded. */
export interface ChainLink {
  readonly plugin: object;
  readonly options: unknown;
}

const spell = (text: string): string[] => (parseNames(text) ?? []).map((pattern) => pattern.join("*"));

/** Names that a table may have at the source: every pair of a database and a table that the options speak of. */
const namesToTry = (rewrites: ReadonlyArray<RewriteOptions>, rule: string): TableName[] => {
  const tables = [rule, ...rewrites.flatMap(({ tables = {} }) => Object.keys(tables))].map(spell);
  const databases = [...tables, ...rewrites.flatMap(({ databases = {} }) => Object.keys(databases).map(spell))];
  const names = new Set(tables.map(([, name = ""]) => name));
  return [...new Set(databases.map(([database = ""]) => database))].flatMap((database) =>
    [...names].map((name) => ({ database, name })),
  );
};

/**
 * What is wrong with the last of `links`. Mask knows a table by its name at the source and by its last one, so a rule
 * for a name that it has only between two rewrites would let every value through.
 */
export const checkOrder = (links: ReadonlyArray<ChainLink>): string | undefined => {
  const last = links.at(-1);
  const rewrites = links.filter(({ plugin }) => plugin === rewrite).map(({ options }) => options as RewriteOptions);
  if (last?.plugin !== mask || rewrites.length < 2) return undefined;
  const steps = rewrites.map((options) => makeRenames(options, (name) => name));
  for (const { table } of (last.options as MaskOptions).columns ?? []) {
    const [databasePattern = [], namePattern = []] = parseNames(table) ?? [];
    const isNamed = ({ database, name }: TableName): boolean =>
      matches(databasePattern, database) && matches(namePattern, name);
    for (const source of namesToTry(rewrites, table)) {
      let current = source;
      const later = steps.map((step) => {
        current = step.table(current.database, current.name);
        return current;
      });
      if (later.some(isNamed) && !isNamed(source) && !isNamed(current)) {
        return `mask would never see ${table}, which a table is called only between two rewrites; use ${source.database}.${source.name}, its name at the source`;
      }
    }
  }
  return undefined;
};
