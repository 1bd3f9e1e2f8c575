/** What `binrelay check` says of the options, given the source's tables. */

import type { CheckedSource, CheckedTable, CheckResult } from "../api/index.ts";
import type { MaskOptions, Rule } from "./options.ts";
import { label, makePolicy, type Names } from "./policy.ts";

const MAX_NAMED = 10;

const namesOf = ({ database, name, source }: CheckedTable): Names => ({ ...source, alias: { database, name } });

const listed = (names: ReadonlyArray<string>): string =>
  names.slice(0, MAX_NAMED).join(", ") + (names.length > MAX_NAMED ? ` and ${names.length - MAX_NAMED} more` : "");

const indexIn = ({ columns }: CheckedTable, { column }: Rule): number => {
  if (typeof column === "number") return column <= columns.length ? column - 1 : -1;
  return columns.findIndex((name) => name.toLowerCase() === column.toLowerCase());
};

export const checkMask = (options: MaskOptions, { tables, lowerCaseTableNames }: CheckedSource): CheckResult => {
  if (!tables) {
    return {
      warnings: ["the rules were not checked, as the relay's account may see no tables; REFERENCES on them is enough"],
    };
  }
  const fold = (name: string): string => (lowerCaseTableNames === 0 ? name : name.toLowerCase());
  const policy = makePolicy(options, fold);
  const ruled = tables.map((table) => ({ table, rules: policy.rulesFor(namesOf(table)) }));
  const warnings: string[] = [];
  for (const rule of policy.rules) {
    const subject = `the rule for ${rule.table}, column ${rule.column},`;
    const matched = ruled.filter(({ rules }) => rules.includes(rule)).map(({ table }) => table);
    const lacking = matched.filter((table) => indexIn(table, rule) < 0).map(({ source }) => label(source));
    const keyed = matched.filter(({ columns }) => columns[0] === "my_row_id").map(({ source }) => label(source));
    if (matched.length === 0) warnings.push(`${subject} matches nothing: no such table reaches mask`);
    if (lacking.length > 0) warnings.push(`${subject} matches nothing in ${listed(lacking)}: there is no such column`);
    if (keyed.length > 0 && typeof rule.column === "number") {
      warnings.push(`${subject} counts the generated key my_row_id as column 1 of ${listed(keyed)}`);
    }
  }
  for (const entry of options.keep ?? []) {
    const alone = makePolicy({ keep: [entry] }, fold);
    if (!tables.some((table) => table.columns.some((column) => alone.keeps(namesOf(table), column.toLowerCase())))) {
      warnings.push(`${entry}, in keep, matches nothing`);
    }
  }
  if (policy.unlisted === "halt") {
    const unlisted = ruled.flatMap(({ table, rules }) => {
      const isListed = (name: string, index: number): boolean =>
        policy.keeps(namesOf(table), name.toLowerCase()) || rules.some((rule) => indexIn(table, rule) === index);
      const left = table.columns.filter((name, index) => !isListed(name, index));
      const name = label(table.source);
      return left.length === table.columns.length ? [name] : left.map((column) => `${name}.${column}`);
    });
    if (unlisted.length > 0) warnings.push(`the feed will halt at rows of ${listed(unlisted)}, which are not listed`);
  }
  return { warnings };
};
