/** Files written by MySQL 8 and 9 through a chain: payloads, transaction_length and tagged GTIDs. */

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { type Change, Effect, feedPlugin, runChain, Schema } from "binrelay/plugin";
import { describe, expect, test } from "vitest";
import { readFeed } from "../../packages/plugins/src/chain/testing/binlogs.ts";

const corpus = process.env.BINRELAY_BINLOG_CORPUS ?? "";
const files = corpus ? readdirSync(corpus).filter((name) => !name.endsWith(".md")) : [];

const through = (binlog: string | Buffer, map: (change: Change) => ReadonlyArray<Change> = (change) => [change]) => {
  const make = () =>
    Effect.succeed({ transform: (changes: ReadonlyArray<Change>) => Effect.succeed(changes.flatMap(map)) });
  return runChain({ binlog, plugins: [{ plugin: feedPlugin({ name: "map", options: Schema.Unknown, make }) }] });
};

const contents = (changes: ReadonlyArray<Change>) =>
  changes.map((change) => [
    change.transaction.gtid,
    change.kind === "rows" ? change.rows() : change.kind === "statement" && change.sql,
  ]);

describe.skipIf(!corpus)("real MySQL 8 and 9 files", () => {
  test.each(files)("%s keeps its rows under longer names, and its transactions when emptied", async (name) => {
    const path = join(corpus, name);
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
    const { changes, binlog } = await through(join(corpus, "mysql-bin.000057"));
    expect(new Set(changes.map(({ kind }) => kind))).toEqual(new Set(["statement", "table", "rows"]));
    expect(readFeed(binlog)[1]).toEqual({
      gtid: "76f3e7be-6720-11ed-9cad-0242ac110002:12",
      outline: ["BEGIN", "a.b", 16],
    });
  });

  test("a tagged GTID stays tagged", async () => {
    const { binlog } = await through(join(corpus, "binlog_transaction_with_GTID_TAG.000001"), () => []);
    expect(readFeed(binlog)).toEqual([
      { gtid: "55778904-0299-11f1-b1b8-4ef0c4956feb:mytag:3", outline: ["BEGIN", "COMMIT"] },
    ]);
  });
});
