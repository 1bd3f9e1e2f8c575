import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ByteWriter, ProtocolError } from "../../bytes.ts";
import { EventType } from "../event.ts";
import {
  type Column,
  compressPart,
  decodeRows,
  decodeRowsEvent,
  decodeTableMap,
  decodeTableName,
  decompressPart,
  type EncodedRows,
  encodeRows,
  JsonDocument,
  JsonEdits,
  makeCell,
  type Row,
  type RowImage,
  renameTableMap,
  type TableMap,
  type Value,
} from "./index.ts";
import { encodeJson } from "./json-encode.ts";
import { damage, emptyUpdate, tableMapBody, updates } from "./testing/arbitraries.ts";

const RUNS = { seed: 3, numRuns: 150 };
const MANY_RUNS = { seed: 3, numRuns: 600 };

const imageOf = (table: TableMap, values: readonly (Value | undefined)[]) =>
  table.columns.map((column) => {
    const value = values[column.index];
    return value === undefined ? undefined : makeCell(column, value);
  });
const valuesOf = (image: RowImage | undefined) => image?.map((cell) => cell?.value);
const encode = (table: TableMap, rows: Row[], type?: number) =>
  encodeRows(emptyUpdate(table.columns.length, type), table, rows);
const decode = (table: TableMap, { type, body }: EncodedRows) =>
  decodeRows(decodeRowsEvent(type, body), table).map(({ before, after }) => [valuesOf(before), valuesOf(after)]);

function succeedsOrIsRefused(attempt: () => unknown) {
  try {
    attempt();
  } catch (error) {
    expect(error).toBeInstanceOf(ProtocolError);
  }
}

describe("encoding rows", () => {
  test("gives back the values of any table, also with an update split into a delete and an insert", () => {
    fc.assert(
      fc.property(updates, ({ table, ...values }) => {
        const [before, after] = [imageOf(table, values.before), imageOf(table, values.after)];
        const events = encode(table, [{ before, after }, { before: after, after: before }, { before }, { after }]);
        expect(events.map((event) => decode(table, event))).toEqual([
          [
            [values.before, values.after],
            [values.after, values.before],
          ],
          [[values.before, undefined]],
          [[undefined, values.after]],
        ]);
        expect(events.map(({ type, body }) => [type, decodeRowsEvent(type, body).flags])).toEqual([
          [EventType.UpdateRows, 0],
          [EventType.DeleteRows, 0],
          [EventType.WriteRows, 1],
        ]);
      }),
      RUNS,
    );
  });

  const table = decodeTableMap(tableMapBody([3, 245, 245], [4, 4]), "mysql");
  const edits = new JsonEdits([
    { operation: "insert", path: "$.a", value: new JsonDocument(encodeJson("[1]")) },
    { operation: "remove", path: "$.b" },
  ]);
  const before = imageOf(table, [1]);

  test("keeps edits to JSON in a partial update, and refuses them anywhere else", () => {
    const after = imageOf(table, [1, null, edits]);
    const events = encode(table, [{ before, after }], EventType.PartialUpdateRows);
    expect(events.flatMap((event) => decode(table, event))).toEqual([[valuesOf(before), [1, null, edits]]]);
    expect(() => encode(table, [{ after }], EventType.PartialUpdateRows)).toThrow(/JSON edits/);
  });

  test("refuses what would make a replica store something else", () => {
    expect(() => encode(table, [{ after: before }])).toThrow(/binlog_row_image=FULL/);
    expect(() => encode(table, [{ before: before.toReversed() }])).toThrow(/another type/);
    expect(() => encode(table, [{ before: before.slice(1) }])).toThrow(/2 columns/);
    expect(() => encode(table, [{}])).toThrow(/needs a before image/);
  });
});

test.each<[Partial<Column>, Value]>([
  [{ type: "integer", length: 1, unsigned: false }, 128],
  [{ type: "integer", length: 1, unsigned: true }, -1],
  [{ type: "integer", length: 4 }, 1.5],
  [{ type: "integer", length: 4, nullable: false }, null],
  [{ type: "decimal", length: 4, scale: 2 }, "1.005"],
  [{ type: "decimal", length: 4, scale: 2 }, "100"],
  [{ type: "float", length: 4 }, 1e39],
  [{ type: "year" }, 1900],
  [{ type: "date" }, "2024-13-01"],
  [{ type: "datetime", scale: 1 }, "2024-01-01 00:00:00.25"],
  [{ type: "timestamp", scale: 0 }, "2023-02-29 00:00:00"],
  [{ type: "varchar", length: 8, charset: "utf8mb4" }, "abc"],
  [{ type: "varchar", length: 9, charset: "utf8mb3" }, "😀"],
  [{ type: "varchar", length: 8, charset: "latin1" }, "ж"],
  [{ type: "varchar", length: 8 }, "é"],
  [{ type: "enum", length: 1, labels: ["a"] }, "b"],
  [{ type: "set", length: 1, labels: ["a"] }, 2n],
  [{ type: "json", length: 2 ** 32 - 1 }, "{"],
  [{ type: "vector", length: 2 ** 32 - 1, dimensions: 1 }, Float32Array.of(1, 2)],
])("a column %o refuses %s", (column, value) => {
  expect(() => makeCell({ index: 0, type: "blob", nullable: true, length: 0, ...column }, value)).toThrow(
    ProtocolError,
  );
});

test("renaming a Table_map changes nothing else", () => {
  const name = fc.string({ unit: "grapheme-composite", maxLength: 12 });
  fc.assert(
    fc.property(updates, name, name, ({ body, table }, database, renamed) => {
      const changed = renameTableMap(body, database, renamed);
      expect(decodeTableMap(changed, "mysql")).toEqual({ ...table, database, table: renamed });
      expect(renameTableMap(changed, "db", "t")).toEqual(body);
    }),
    RUNS,
  );
  expect(() => renameTableMap(tableMapBody([3], []), "d".repeat(251), "t")).toThrow(ProtocolError);
});

test("a table of an unknown column type still has a name", () => {
  expect(decodeTableName(tableMapBody([99], []))).toMatchObject({ tableId: 7, database: "db", table: "t" });
  expect(() => decodeTableMap(tableMapBody([99], []), "mysql")).toThrow("unknown column type 99");
});

test("JSON text survives the binary form", () => {
  fc.assert(
    fc.property(fc.json({ stringUnit: "grapheme" }), (text) => {
      expect(JSON.parse(new JsonDocument(encodeJson(text)).text)).toEqual(JSON.parse(text));
    }),
    RUNS,
  );
});

describe("damaged input decodes or is refused", () => {
  test("in a Table_map or a rows event", () => {
    fc.assert(
      fc.property(updates, damage, ({ body, table, before, after }, harm) => {
        for (const event of encode(table, [{ before: imageOf(table, before), after: imageOf(table, after) }])) {
          succeedsOrIsRefused(() => decode(decodeTableMap(harm(body), "mariadb"), event));
          for (const type of [event.type, EventType.PartialUpdateRows, EventType.UpdateRowsCompressed]) {
            succeedsOrIsRefused(() => decode(table, { type, body: harm(event.body) }));
          }
        }
      }),
      MANY_RUNS,
    );
  });

  test("in optional metadata", () => {
    const field = fc.tuple(fc.nat(14), fc.array(fc.oneof(fc.nat(4), fc.nat(255)), { maxLength: 12 }));
    fc.assert(
      fc.property(fc.array(field, { maxLength: 3 }), (fields) => {
        const optional = Buffer.from(fields.flatMap(([code, value]) => [code, value.length, ...value]));
        const body = tableMapBody([3, 15, 254, 254, 255, 242], [9, 0, 247, 1, 248, 1, 4, 4], optional);
        succeedsOrIsRefused(() => decodeTableMap(body, "mysql"));
      }),
      MANY_RUNS,
    );
  });

  test("in a JSON document or a compressed part", () => {
    fc.assert(
      fc.property(fc.json(), damage, (text, harm) => {
        succeedsOrIsRefused(() => new JsonDocument(harm(encodeJson(text))));
        succeedsOrIsRefused(() => decompressPart(harm(compressPart(Buffer.from(text)))));
      }),
      MANY_RUNS,
    );
  });
});

describe("small input cannot ask for much", () => {
  test("a compressed part gives no more than it states, or than the limit", () => {
    const part = compressPart(Buffer.alloc(70_000));
    expect(decompressPart(part).equals(Buffer.alloc(70_000))).toBe(true);
    expect(() => decompressPart(part, 1000)).toThrow(/over the limit/);
    expect(() => decompressPart(Buffer.concat([Buffer.of(0x81, 9), part.subarray(4)]))).toThrow(/longer than/);
  });

  test("JSON arrays cannot share their elements", () => {
    let array = Buffer.of(0, 0, 4, 0);
    for (let depth = 0; depth < 60; depth++) {
      const twoOfTheSame = new ByteWriter()
        .u16(2)
        .u16(10 + array.length)
        .u8(2)
        .u16(10)
        .u8(2)
        .u16(10);
      array = twoOfTheSame.bytes(array).finish();
    }
    expect(() => new JsonDocument(Buffer.concat([Buffer.of(2), array]))).toThrow(/overlap/);
    expect(() => encodeJson(`${"[".repeat(101)}${"]".repeat(101)}`)).toThrow(/deeper/);
  });

  test("rows of no columns, or of a few among thousands, come to an end", () => {
    const table = decodeTableMap(tableMapBody(new Array(4096).fill(3), []), "mysql");
    const event = { ...emptyUpdate(4096), afterColumns: undefined, data: Buffer.alloc(1_000_000, 0xff) };
    expect(() => decodeRows({ ...event, beforeColumns: Buffer.of(0) }, table)).toThrow(/names no columns/);
    expect(() => decodeRows({ ...event, beforeColumns: Buffer.of(1) }, table)).toThrow(/cells/);
  });
});
