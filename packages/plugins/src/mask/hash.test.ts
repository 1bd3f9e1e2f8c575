import { expect, test } from "vitest";
import { type Column, JsonEdits, makeCell, type Value } from "../api/index.ts";
import { hashFor } from "./hash.ts";
import { makeKeyed } from "./keyed.ts";

const KEY = "0123456789abcdef";

function hashed(shape: Partial<Column>, values: readonly Value[], key = KEY) {
  const column: Column = { index: 0, type: "integer", nullable: false, length: 0, ...shape };
  const hash = hashFor(column, makeKeyed(key));
  return values.map((value) => makeCell(column, hash(makeCell(column, value))).value);
}

const range = (from: number, to: number) => Array.from({ length: to - from }, (_, index) => from + index);

test.each<[Partial<Column>, Value[]]>([
  [{ length: 1, unsigned: false }, range(-128, 128)],
  [{ length: 1, unsigned: true }, range(0, 256)],
  [{ type: "bit", length: 5 }, range(0, 32).map(BigInt)],
  [{ type: "decimal", length: 2, scale: 1 }, range(-99, 100).map((units) => (units / 10).toFixed(1))],
  [{ type: "decimal", length: 2, scale: 0 }, range(-99, 100).map(String)],
])("the values of %o are shuffled among themselves, differently for each key", (shape, values) => {
  expect(new Set(hashed(shape, values))).toEqual(new Set(values));
  expect(hashed(shape, values)).not.toEqual(values);
  expect(hashed(shape, values)).not.toEqual(hashed(shape, values, `${KEY}!`));
});

test("an integer's hash does not depend on whether its signedness is logged", () => {
  const [signed, unsigned] = [
    hashed({ length: 2, unsigned: false }, [-2]),
    hashed({ length: 2, unsigned: true }, [65534]),
  ];
  expect(hashed({ length: 2 }, [-2]).map(String)).toEqual([`${signed} (${unsigned})`]);
});

test("a string's hash is its HMAC-SHA-256, cut to the column", () => {
  // Test case 2 of RFC 4231.
  const hash = (shape: Partial<Column>) =>
    hashed({ type: "varchar", ...shape }, ["what do ya want for nothing?"], "Jefe");
  expect(hash({ length: 400, charset: "utf8mb4" })).toEqual(["5bdcc146bf60754e6a042426089575c7"]);
  expect(hash({ length: 112, charset: "utf8mb4" })).toEqual(["5bdcc146bf60754e6a0424260895"]);
  expect(hash({ length: 400, charset: "latin1", compressed: true })).toEqual(["5bdcc146bf60754e6a042426089575c7"]);
});

test("what has no hash is refused", () => {
  expect(() => hashed({ type: "json", length: 2 ** 32 - 1 }, [new JsonEdits([])])).toThrow(/partial JSON/);
  expect(() => hashed({ type: "enum", length: 1 }, [])).toThrow(/binlog_row_metadata=FULL/);
  expect(() => hashed({ type: "geometry" }, [])).toThrow(/use null or hex/);
  expect(() => hashed({ type: "char", length: 9, charset: "utf9" }, [])).toThrow(/not a known character set/);
});
