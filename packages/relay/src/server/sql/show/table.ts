/** Result sets from records, so that each column's name stands beside its value. */

import type { ColumnType, ResultSet, Value } from "@binrelay/protocol/wire";

/** A column's type, and its value for one item. Undefined leaves the column out. */
export type Field<Item> = readonly [ColumnType, (item: Item) => Value] | undefined;

export const text = <Item>(value: (item: Item) => string | null): Field<Item> => ["text", value];
export const integer = <Item>(value: (item: Item) => number | null): Field<Item> => ["integer", value];

export const table = <Item>(items: ReadonlyArray<Item>, fields: Readonly<Record<string, Field<Item>>>): ResultSet => {
  const present = Object.entries(fields).flatMap(([name, field]) => (field ? [{ name, field }] : []));
  return {
    columns: present.map(({ name, field: [type] }) => ({ name, type })),
    rows: items.map((item) => present.map(({ field: [, value] }) => value(item))),
  };
};
