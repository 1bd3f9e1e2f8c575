/** Rows in files written by MySQL 8 and 9. Reading a file also proves that its rows encode to the same bytes. */

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { EventType } from "../../src/protocol.ts";
import { rowsInFile, valuesOf } from "./binlog.ts";

const corpus = process.env.BINRELAY_BINLOG_CORPUS ?? "";
const rowsOf = (name: string) => rowsInFile(join(corpus, name));
const inserted = async (name: string) => (await rowsOf(name)).map(({ after }) => valuesOf(after));

describe.skipIf(!corpus)("the files of MySQL 8 and 9", () => {
  test("all have rows that decode and encode", async () => {
    for (const name of readdirSync(corpus).filter((each) => !each.endsWith(".md"))) {
      expect((await rowsOf(name)).length, name).toBeGreaterThan(0);
    }
  });

  test("vectors, beside a text column that keeps its own character set", async () => {
    const { table, after } = (await rowsOf("vector.binlog"))[3] ?? {};
    expect(table?.columns.map(({ dimensions }) => dimensions)).toEqual([undefined, 2, undefined, 4]);
    expect(valuesOf(after)).toEqual([2n, Float32Array.of(1.01, -1.01), "bar", Float32Array.of(42, 43, 44, 45)]);
  });

  test("SQL values inside JSON", async () => {
    expect((await inserted("json-opaque.binlog")).slice(0, 6).map(String)).toEqual([
      '{"a": "base64:type15:VQ=="}',
      '{"b": "2012-03-18"}',
      '{"c": "2012-03-18 11:30:45.000000"}',
      '{"c": "87:31:46.654321"}',
      '{"d": 123.456}',
      '{"e": 9.00}',
    ]);
  });

  test("a partial JSON update, which agrees with the column generated from it", async () => {
    const partial = (await rowsOf("json.binlog.000001")).filter(({ type }) => type === EventType.PartialUpdateRows);
    expect(partial).toHaveLength(6);
    for (const { after } of partial) {
      const text = String(after?.[3]?.value);
      expect(after?.[1]?.value).toMatchObject({ edits: [{ operation: "replace", path: "$.age", value: { text } }] });
    }
  });

  test("labels, minimal metadata, a negative time and a compressed transaction", async () => {
    expect((await inserted("mysql-enum-string-set.000001"))[0]?.slice(2, 4)).toEqual(["var1", ["one", "three"]]);
    expect(await inserted("minimal_row_metadata.000001")).toEqual([[1, undefined, "a", undefined, 3230202323]]);
    expect(await inserted("time_issue.000001")).toEqual([["-507:48:27"]]);
    expect(await inserted("transaction_compression.000001")).toEqual([[1]]);
  });
});
