/** What the options say about a table, by either of its names. */

import type { TableName } from "../api/index.ts";
import { matches, type NamePattern, parseNames } from "../names/index.ts";
import type { FractionDigits, MaskOptions, Rule } from "./options.ts";

/** A table's name at the source, and the one that earlier plugins give it, where that is known. */
export interface Names extends TableName {
  readonly alias?: TableName | undefined;
}

export interface Policy {
  readonly unlisted: "keep" | "null" | "halt";
  readonly rules: ReadonlyArray<Rule>;
  rulesFor(table: Names): ReadonlyArray<Rule>;
  fractionsFor(table: Names): ReadonlyArray<FractionDigits>;
  /** How much of the table `keep` lists. */
  share(table: Names): "all" | "some" | "none";
  keeps(table: Names, column: string | undefined): boolean;
  /** Whether an entry without wildcards names just this column, or for undefined the table. */
  vouchesFor(table: Names, column: string | undefined): boolean;
  confirms(code: string): boolean;
}

export const label = ({ database, name }: TableName): string => `${database}.${name}`;

/** A rule stays the same one when only its replacement or character set is edited. */
export const ruleId = ({ table, column }: Rule): string => JSON.stringify([table, column]);

export const makePolicy = (options: MaskOptions, fold: (name: string) => string): Policy => {
  const { columns: rules = [], unlisted = "keep" } = options;
  const parse = (text: string): NamePattern[] => parseNames(fold(text)) ?? [];
  const covers = ([database = [], name = []]: NamePattern[], table: Names): boolean =>
    [table, table.alias].some(
      (each) => each && matches(database, fold(each.database)) && matches(name, fold(each.name)),
    );
  const selector = <Entry extends { readonly table: string }>(
    entries: ReadonlyArray<Entry>,
  ): ((table: Names) => Entry[]) => {
    const patterns = entries.map(({ table }) => parse(table));
    return (table) => entries.filter((_, index) => covers(patterns[index] ?? [], table));
  };
  const kept = (options.keep ?? []).map((text) => {
    const parts = parse(text);
    const column = parts[2]?.map((piece) => piece.toLowerCase());
    return { parts, column, exact: parts.every((part) => part.length === 1) };
  });
  const keptOf = (table: Names): typeof kept => kept.filter(({ parts }) => covers(parts, table));
  const isWhole = (column: NamePattern | undefined): boolean => column?.every((piece) => piece === "") ?? true;
  return {
    unlisted: unlisted ?? "null",
    rules,
    rulesFor: selector(rules),
    fractionsFor: selector(options.fractionDigits ?? []),
    share(table: Names): "all" | "some" | "none" {
      const entries = keptOf(table);
      if (entries.length === 0) return "none";
      return entries.some(({ column }) => isWhole(column)) ? "all" : "some";
    },
    keeps: (table, name) =>
      keptOf(table).some(({ column }) => isWhole(column) || (column && name !== undefined && matches(column, name))),
    vouchesFor: (table, name) => keptOf(table).some(({ column, exact }) => exact && column?.[0] === name),
    confirms: (code) => options.confirm?.includes(code) ?? false,
  };
};
