/** Files written by MySQL 8 and 9 through a chain: payloads, transaction_length and tagged GTIDs. */

import { type Change, Effect, feedPlugin, runChain, Schema } from "binrelay/plugin";
import { describe, expect, test } from "vitest";
import { readFeed } from "../../packages/relay/src/feed/chain/testing/binlogs.ts";
import type { RowImage } from "../../src/protocol.ts";
import { BINLOGS, hasCorpus, inCorpus, recorded } from "../fixtures/index.ts";
import { testWhere } from "../harness/index.ts";

const through = (binlog: string | Buffer, map: (change: Change) => ReadonlyArray<Change> = (change) => [change]) => {
  const make = () =>
    Effect.succeed({ transform: (changes: ReadonlyArray<Change>) => Effect.succeed(changes.flatMap(map)) });
  return runChain({ binlog, plugins: [{ plugin: feedPlugin({ name: "map", options: Schema.Unknown, make }) }] });
};

// Bytes as text, because comparing megabytes one element at a time takes half a minute.
const cellsOf = (image?: RowImage) =>
  image?.map((cell) => cell && [cell.column, cell.value, cell.bytes?.toString("hex")]);

const contents = (changes: ReadonlyArray<Change>) =>
  changes.map((change) => [
    change.transaction.gtid,
    change.kind === "rows"
      ? change.rows().flatMap(({ before, after }) => [before, after].map(cellsOf))
      : change.kind === "statement" && change.sql,
  ]);

describe("real MySQL 8 and 9 files", () => {
  test.each(BINLOGS)("%s keeps its rows under longer names, and its transactions when emptied", async (_, path) => {
    const original = await through(path);
    const database = "d".repeat(64);
    const renamed = await through(path, (change) => {
      if (change.kind === "rows") return change.withRows(change.rows());
      return [change.kind === "table" ? change.withName(database, change.name) : change.withDatabase(database)];
    });
    const { changes } = await through(renamed.binlog);
    expect(changes.length).toBeGreaterThan(0);
    expect(contents(changes)).toEqual(contents(original.changes));
    expect(new Set(changes.map((change) => (change.kind === "rows" ? change.table : change).database))).toEqual(
      new Set([database]),
    );

    const emptied = await through(path, () => []);
    expect(readFeed(emptied.binlog).map(({ gtid }) => gtid)).toEqual(readFeed(renamed.binlog).map(({ gtid }) => gtid));
    expect((await through(emptied.binlog)).changes).toEqual([]);
  });

  test("a payload's changes look like any others", async () => {
    const { changes, binlog } = await through(recorded("compressed"));
    expect(new Set(changes.map(({ kind }) => kind))).toEqual(new Set(["statement", "table", "rows"]));
    expect(readFeed(binlog)[3]).toEqual({
      gtid: expect.stringMatching(/:4$/),
      outline: ["BEGIN", "shop.orders", 16],
    });
  });

  testWhere(hasCorpus)("a tagged GTID stays tagged", async () => {
    const { binlog } = await through(inCorpus("binlog_transaction_with_GTID_TAG.000001"), () => []);
    expect(readFeed(binlog)).toEqual([
      { gtid: "55778904-0299-11f1-b1b8-4ef0c4956feb:mytag:3", outline: ["BEGIN", "COMMIT"] },
    ]);
  });
});
