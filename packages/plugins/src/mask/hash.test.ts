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

// Replicas hold these. The stored bytes of each hash are those that the first release gave.
test.each<[Partial<Column>, Value, string]>([
  [{ length: 1 }, 5, "69"],
  [{ length: 2 }, -300, "c5e4"],
  [{ length: 3 }, 70000, "3cc51e"],
  [{ length: 4 }, 42, "61faf37b"],
  [{ length: 4, unsigned: true }, 4000000001, "6cca9dfd"],
  [{ length: 8 }, 42, "93d2b52fb2a69c52"],
  [{ length: 8 }, -42, "b3b3a6ff56615bc4"],
  [{ length: 8, unsigned: true }, "18446744073709551615", "77146807495937e9"],
  [{ type: "decimal", length: 9, scale: 2 }, "-1234.56", "7fb6da54fc"],
  [{ type: "decimal", length: 30, scale: 0 }, "77", "83b90d1d93410443eeb51d210758"],
  [{ type: "bit", length: 40 }, 5, "de65c23f61"],
  [{ type: "float", length: 4 }, 2.5, "c07eed3d"],
  [{ type: "double", length: 8 }, 2.5, "000000e08f51e13f"],
  [{ type: "year" }, 1950, "55"],
  [{ type: "date" }, "1960-01-02", "97c90f"],
  [{ type: "time", scale: 2 }, "-100:00:00.25", "817b8400"],
  [{ type: "datetime", scale: 0 }, "2020-01-02 03:04:05", "9983da610a"],
  [{ type: "timestamp", scale: 3 }, "2020-01-02 03:04:05.678", "2e5634d30000"],
  [{ type: "varchar", length: 80, charset: "utf8mb4" }, "Zoë", "3932363161303834356365636262666261613162"],
  [
    { type: "varchar", length: 80, charset: "latin1" },
    "Zoë",
    "3136303366363838303331653566356264616337303939333465643362616461",
  ],
  [{ type: "char", length: 16, charset: "ucs2" }, "Zoë", "00310035006600310032003400610033"],
  [{ type: "char", length: 8, charset: "binary" }, "abc", "6263616139323834"],
  [
    { type: "blob", length: 65535, charset: "utf8mb4", compressed: true },
    "Zoë",
    "003932363161303834356365636262666261613162346665333934386437376261",
  ],
  [
    { type: "json", length: 4294967295 },
    '{"a": 1}',
    "0c206231653933653635386333356366366264643039333739303035626635663663",
  ],
  [{ type: "enum", length: 1, labels: ["a", "b", "c", "d", "e"] }, "b", "01"],
  [{ type: "set", length: 1, labels: ["a", "b", "c", "d", "e"] }, "a,b", "01"],
])("a value of %j keeps its released hash", (shape, value, bytes) => {
  const column: Column = { index: 0, type: "integer", nullable: false, length: 0, ...shape };
  const hash = hashFor(column, makeKeyed(KEY));
  expect(makeCell(column, hash(makeCell(column, value))).bytes?.toString("hex")).toBe(bytes);
});
