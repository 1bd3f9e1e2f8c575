/** Rows in files written by MySQL 8 and 9. Reading a file also proves that its rows encode to the same bytes. */

import { describe, expect, test } from "vitest";
import { EventType } from "../../src/protocol.ts";
import { BINLOGS, hasCorpus, inCorpus } from "../fixtures/index.ts";
import { testWhere } from "../harness/index.ts";
import { rowsInFile, valuesOf } from "./binlog.ts";

const rowsOf = (name: string) => rowsInFile(inCorpus(name));
const inserted = async (name: string) => (await rowsOf(name)).map(({ after }) => valuesOf(after));

describe("the files of MySQL 8 and 9", () => {
  test.each(BINLOGS)("%s has rows that decode and encode", async (_, path) => {
    expect((await rowsInFile(path)).length).toBeGreaterThan(0);
  });

  testWhere(hasCorpus)("vectors, beside a text column that keeps its own character set", async () => {
    const { table, after } = (await rowsOf("vector.binlog"))[3] ?? {};
    expect(table?.columns.map(({ dimensions }) => dimensions)).toEqual([undefined, 2, undefined, 4]);
    expect(valuesOf(after)).toEqual([2n, Float32Array.of(1.01, -1.01), "bar", Float32Array.of(42, 43, 44, 45)]);
  });

  testWhere(hasCorpus)("SQL values inside JSON", async () => {
    expect((await inserted("json-opaque.binlog")).slice(0, 6).map(String)).toEqual([
      '{"a": "base64:type15:VQ=="}',
      '{"b": "2012-03-18"}',
      '{"c": "2012-03-18 11:30:45.000000"}',
      '{"c": "87:31:46.654321"}',
      '{"d": 123.456}',
      '{"e": 9.00}',
    ]);
  });

  testWhere(hasCorpus)("a partial JSON update, which agrees with the column generated from it", async () => {
    const partial = (await rowsOf("json.binlog.000001")).filter(({ type }) => type === EventType.PartialUpdateRows);
    expect(partial).toHaveLength(6);
    for (const { after } of partial) {
      const text = String(after?.[3]?.value);
      expect(after?.[1]?.value).toMatchObject({ edits: [{ operation: "replace", path: "$.age", value: { text } }] });
    }
  });

  testWhere(hasCorpus)("labels, minimal metadata, a negative time and a compressed transaction", async () => {
    expect((await inserted("mysql-enum-string-set.000001"))[0]?.slice(2, 4)).toEqual(["var1", ["one", "three"]]);
    expect(await inserted("minimal_row_metadata.000001")).toEqual([[1, undefined, "a", undefined, 3230202323]]);
    expect(await inserted("time_issue.000001")).toEqual([["-507:48:27"]]);
    expect(await inserted("transaction_compression.000001")).toEqual([[1]]);
  });
});
