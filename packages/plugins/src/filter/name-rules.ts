/** Which names `include` and `exclude` keep. */

import { matches, matchesAll, type NamePattern, parseNames, perTable } from "../names/index.ts";
import type { FilterOptions } from "./options.ts";

export interface NameRules {
  /** Whether no name is excluded. */
  readonly keepsAll: boolean;
  /** Whether a table, or another object of a database, is kept. */
  keeps(database: string, name: string): boolean;
  /** How many of the objects that a database could hold are kept. */
  share(database: string): "all" | "some" | "none";
}

interface Rule {
  readonly database: NamePattern;
  readonly name: NamePattern;
}

const ANY: NamePattern = ["", ""];

export const makeNameRules = (options: FilterOptions, fold: (name: string) => string): NameRules => {
  const toRule = (text: string): Rule => {
    const [database, name = ANY] = parseNames(fold(text)) ?? [];
    if (!database) throw new TypeError(`${text} was not checked by the options' Schema`);
    return { database, name };
  };
  const include = (options.include ?? ["*"]).map(toRule);
  const exclude = (options.exclude ?? []).map(toRule);
  const within = (list: Rule[], database: string): NamePattern[] =>
    list.filter((rule) => matches(rule.database, fold(database))).map((rule) => rule.name);

  return {
    keepsAll: exclude.length === 0 && include.some(({ database, name }) => matchesAll(database) && matchesAll(name)),
    keeps: perTable((database, name) => {
      const matchesName = (pattern: NamePattern): boolean => matches(pattern, fold(name));
      return within(include, database).some(matchesName) && !within(exclude, database).some(matchesName);
    }),
    share(database: string): "all" | "some" | "none" {
      const included = within(include, database);
      const excluded = within(exclude, database);
      if (included.length === 0 || excluded.some(matchesAll)) return "none";
      return included.some(matchesAll) && excluded.length === 0 ? "all" : "some";
    },
  };
};
