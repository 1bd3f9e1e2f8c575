import fc from "fast-check";
import { expect, test } from "vitest";
import { ProtocolError } from "../../bytes.ts";
import { EventType } from "../event.ts";
import {
  type Cell,
  decodeRows,
  decodeRowsEvent,
  decodeTableMap,
  encodeRows,
  makeCell,
  type Row,
  type RowImage,
  replaceCells,
  type TableMap,
  type Value,
} from "./index.ts";
import { damage, emptyUpdate, tableMapBody, updates } from "./testing/arbitraries.ts";

const RUNS = { seed: 5, numRuns: 150 };

const imageOf = (table: TableMap, values: readonly (Value | undefined)[]) =>
  table.columns.map((column) => {
    const value = values[column.index];
    return value === undefined ? undefined : makeCell(column, value);
  });
const encode = (table: TableMap, rows: Row[], type?: number) =>
  encodeRows(emptyUpdate(table.columns.length, type), table, rows);

/** Events of all three operations, and for each column no replacer or one of four kinds. */
const cases = fc
  .tuple(updates, fc.array(fc.nat(4), { minLength: 20, maxLength: 20 }))
  .map(([{ table, ...values }, choices]) => {
    const [one, other] = [imageOf(table, values.before), imageOf(table, values.after)];
    const replacers = table.columns.map((column) => {
      const [a, b, none] = [one[column.index] as Cell, other[column.index] as Cell, makeCell(column, null)];
      const swap = ({ bytes }: Cell) => (bytes && a.bytes?.equals(bytes) ? b : a);
      return [undefined, () => none, () => a, (cell: Cell) => cell, swap][choices[column.index] as number];
    });
    const images = [one, one, other, one];
    const events = encode(table, [
      ...images.map((before, at) => ({ before, after: images[(at + 1) % images.length] })),
      ...images.map((before) => ({ before })),
      ...images.map((after) => ({ after })),
    ]);
    return { table, replacers, events };
  });

test("replacing cells gives the bytes that decoding, replacing and encoding give", () => {
  fc.assert(
    fc.property(cases, ({ table, replacers, events }) => {
      const replaced = (image: RowImage | undefined) => image?.map((cell, at) => replacers[at]?.(cell as Cell) ?? cell);
      expect(events).toHaveLength(3);
      for (const { type, body } of events) {
        const [event, untouched] = [decodeRowsEvent(type, body), Buffer.from(body)];
        const rows = decodeRows(event, table).map((row) => ({
          before: replaced(row.before),
          after: replaced(row.after),
        }));
        const expected = encodeRows(event, table, rows).map((each) => each.body.toString("hex"));
        expect([replaceCells(type, body, table, replacers)?.toString("hex")]).toEqual(expected);
        expect(body.equals(untouched)).toBe(true);
      }
    }),
    RUNS,
  );
});

test("replacing cells in a damaged event succeeds or is refused", () => {
  fc.assert(
    fc.property(cases, damage, ({ table, replacers, events }, damaged) => {
      for (const { type, body } of events) {
        try {
          replaceCells(type, damaged(body), table, replacers);
        } catch (error) {
          expect(error).toBeInstanceOf(ProtocolError);
        }
      }
    }),
    RUNS,
  );
});

test("replacing cells declines partial images, partial JSON and another number of columns", () => {
  const table = decodeTableMap(tableMapBody([3, 3], []), "mysql");
  const [whole, part] = [imageOf(table, [1, 2]), imageOf(table, [1])];
  const attempt = (row: Row, type?: number, map = table) =>
    encode(table, [row], type).map((event) => replaceCells(event.type, event.body, map, []) !== undefined);
  const row = { before: whole, after: whole };
  expect(attempt(row)).toEqual([true]);
  expect(attempt({ before: part, after: whole })).toEqual([false]);
  expect(attempt({ before: whole, after: part })).toEqual([false]);
  expect(attempt(row, EventType.PartialUpdateRows)).toEqual([false]);
  expect(attempt(row, undefined, decodeTableMap(tableMapBody([3], []), "mysql"))).toEqual([false]);
});
