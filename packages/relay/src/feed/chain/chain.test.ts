import { type Change, type FeedPlugin, feedPlugin, Halt, makeCell } from "@binrelay/plugins/api";
import { EventType, eventLength, writeChecksum } from "@binrelay/protocol/binlog";
import type { EventContent } from "@binrelay/protocol/events";
import { Effect, Schema } from "effect";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { runChain } from "./run-chain.ts";
import {
  binlog,
  block,
  gtid,
  insert,
  inserting,
  intvar,
  loadData,
  query,
  readFeed,
  rowsQuery,
  table,
  transaction,
  UUID,
} from "./testing/binlogs.ts";
import { keeping, mapping, textOf } from "./testing/plugins.ts";

const run = (events: EventContent[], plugins: FeedPlugin<unknown>[], batchBytes?: number) =>
  runChain({ binlog: binlog(...events), plugins: plugins.map((plugin) => ({ plugin })), batchBytes });

const noSecrets = keeping((change) => !textOf(change).includes("secret"));

describe("framing", () => {
  const name = fc.constantFrom("plain", "secret");
  const rowStatement = fc
    .tuple(fc.tuple(name, name), fc.array(fc.tuple(fc.nat(1), name), { minLength: 1, maxLength: 4 }))
    .map(([names, rows]) => ({
      events: [
        rowsQuery("secret text"),
        ...names.map((each, id) => table(id, each)),
        ...rows.map(([id, value], index) => insert(id, value, index === rows.length - 1)),
      ],
      kept: rows.filter(([id, value]) => names[id] === "plain" && value === "plain").map(() => "shop.plain"),
    }));
  const sqlStatement = name.map((each) => ({
    events: [intvar, query(`INSERT ${each}`)],
    kept: each === "plain" ? [EventType.Intvar, "INSERT plain"] : [],
  }));
  const load = name.map((each) => ({
    events: [block(EventType.BeginLoadQuery, each), block(EventType.AppendBlock, each), intvar, loadData(each)],
    kept:
      each === "plain"
        ? [EventType.BeginLoadQuery, EventType.AppendBlock, EventType.Intvar, "LOAD DATA INFILE 'f' INTO TABLE plain"]
        : [],
  }));
  const failedLoad = fc.constant({
    events: [block(EventType.BeginLoadQuery, "secret"), block(EventType.DeleteFile, "")],
    kept: [],
  });
  const savepoint = fc.constant({ events: [query("SAVEPOINT `a`", "secret")], kept: ["SAVEPOINT `a`"] });
  const group = fc.oneof(
    fc.array(fc.oneof(rowStatement, sqlStatement, load, failedLoad, savepoint), { maxLength: 4 }).map((parts) => ({
      events: (sequence: number) => transaction(sequence, ...parts.flatMap((part) => part.events)),
      kept: [
        "BEGIN",
        ...parts.flatMap<string | number>((part) => part.kept),
        parts.some(({ kept }) => kept.some((part) => part !== "SAVEPOINT `a`")) ? EventType.Xid : "COMMIT",
      ],
    })),
    name.map((each) => ({
      events: (sequence: number) => [gtid(sequence), query(`DROP TABLE ${each}`)],
      kept: each === "plain" ? ["DROP TABLE plain"] : ["BEGIN", "COMMIT"],
    })),
  );

  test("whatever is dropped, wherever batches end, the feed is valid and holds the rest and no more", async () => {
    const property = fc.asyncProperty(
      fc.array(group, { maxLength: 5 }),
      fc.integer({ min: 1, max: 600 }),
      async (groups, batchBytes) => {
        const events = groups.flatMap((each, index) => each.events(index + 1));
        const feed = (await run(events, [noSecrets], batchBytes)).binlog;
        expect(readFeed(feed)).toEqual(
          groups.map(({ kept }, index) => ({ gtid: `${UUID}:${index + 1}`, outline: kept })),
        );
        expect(feed.includes("secret")).toBe(false);
        expect(feed.equals((await run(events, [noSecrets])).binlog)).toBe(true);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });

  test("a transaction too large to hold gets its length afterwards, and its last kept rows end the statement", async () => {
    const rows = Array.from({ length: 60 }, (_, index) =>
      insert(1, (index < 40 ? "plain." : "secret").repeat(10_000), index === 59),
    );
    const { binlog: feed } = await run([...transaction(1, table(1, "t"), ...rows), ...inserting(2, "x")], [noSecrets]);
    expect(readFeed(feed).map(({ outline }) => outline.length)).toEqual([42, 3]);
  });

  test("rows follow their table through every plugin, also in later batches", async () => {
    const suffix = (text: string) =>
      mapping((changes) =>
        changes.map((change) => (change.kind === "table" ? change.withName("copy", change.name + text) : change)),
      );
    const seen: string[] = [];
    const watch = keeping((change) => change.kind !== "rows" || seen.push(change.table.name) > 0);
    const events = transaction(1, table(1, "t"), insert(1, "a", false), insert(1, "b", true));
    const { binlog: feed } = await run(events, [suffix("1"), watch, suffix("2")], 1);
    expect(seen).toEqual(["t1", "t1"]);
    expect(readFeed(feed)[0]?.outline).toEqual(["BEGIN", "copy.t12", "copy.t12", EventType.Xid]);
  });

  test("changed rows are what the next plugin and the feed see", async () => {
    const twice = mapping((changes) =>
      changes.flatMap((change): ReadonlyArray<Change> => {
        if (change.kind !== "rows") return [change];
        const [column] = change.table.definition().columns;
        const image = [column && makeCell(column, Buffer.from("new"))];
        return change.withRows([{ before: change.rows()[0]?.after }, { after: image }]);
      }),
    );
    const { binlog: feed } = await run(inserting(1, "old"), [twice]);
    const { changes } = await runChain({ binlog: feed, plugins: [] });
    expect(changes.map((change) => change.kind === "rows" && change.operation)).toEqual([false, "delete", "insert"]);
    expect(textOf(changes[2] as Change)).toBe("new");
    expect(readFeed(feed)).toHaveLength(1);
  });

  test("a mutated file is refused with a typed error, or gives a feed", async () => {
    const good = binlog(
      ...inserting(1, "a"),
      ...transaction(2, block(EventType.BeginLoadQuery, "x"), intvar, loadData("t")),
    );
    const starts: number[] = [];
    for (let at = 4; at < good.length; at += eventLength(good, at)) starts.push(at);
    const edit = fc.tuple(fc.integer({ min: starts[2], max: good.length - 1 }), fc.nat(255));
    const property = fc.asyncProperty(fc.array(edit, { maxLength: 3 }), async (edits) => {
      const bytes = Buffer.from(good);
      for (const [at, byte] of edits) bytes[at] = byte;
      for (const at of starts) writeChecksum(bytes, at, at + eventLength(good, at));
      const outcome = await runChain({ binlog: bytes, plugins: [] }).then(
        () => "feed",
        (error) => error._tag ?? error,
      );
      expect(["feed", "ChainError", "ProtocolError"]).toContain(outcome);
    });
    await fc.assert(property, { seed: 2, numRuns: 400 });
  });
});

describe("a plugin that breaks a rule fails by name", () => {
  const events = [gtid(1), query("CREATE TABLE t (a BLOB)"), ...inserting(2, "a")];
  const first = (edit: (change: Change & { kind: "statement" }) => Change) => (changes: ReadonlyArray<Change>) =>
    changes.map((change) => (change.kind === "statement" ? edit(change) : change));

  test.each<[string, (changes: ReadonlyArray<Change>) => unknown, RegExp]>([
    ["reordering", (changes) => changes.toReversed(), /in order/],
    ["a second statement", (changes) => [changes[0], ...changes], /only once/],
    ["a made-up change", (changes) => [{ ...changes[0] }], /only changes that it got/],
    ["no array", () => undefined, /array/],
    ["a commit of its own", first((change) => change.withSql(" commit")), /end a transaction/],
    ["an overlong database", first((change) => change.withDatabase("d".repeat(256))), /at most 255/],
    [
      "an empty table name",
      (changes) => changes.map((c) => (c.kind === "table" ? c.withName("shop", "") : c)),
      /1 to 64/,
    ],
  ])("%s", async (_, map, message) => {
    await expect(run(events, [mapping(map as never, "rogue")])).rejects.toMatchObject({
      reason: "failure",
      plugin: "rogue",
      message: expect.stringMatching(message),
    });
  });
});

test("a halt names its transaction and shows its statement, short of any password", async () => {
  const halting = feedPlugin({
    name: "strict",
    options: Schema.Unknown,
    make: () =>
      Effect.succeed({
        transform: (changes) => Effect.fail(new Halt({ change: changes.at(-1) as Change, reason: "no" })),
      }),
  });
  const error = await run(
    [...inserting(1, "a"), gtid(2), query("CREATE USER u IDENTIFIED BY 'hunter2'")],
    [halting],
  ).catch((e) => e);
  expect(error).toMatchObject({ reason: "halt", message: "no", statement: "CREATE USER u IDENTIFIED ..." });
  expect(error.transaction.gtid).toBe(`${UUID}:2`);
});

test("an event that no plugin can judge halts the feed", async () => {
  const unknown = { type: 99, body: Buffer.from("secret") };
  await expect(run(transaction(1, unknown), [])).rejects.toMatchObject({ reason: "unreadable" });
});
