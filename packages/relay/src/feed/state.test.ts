/** What plugins remember, through stops of every kind and edits of the chain. */

import { readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { crc32 } from "node:zlib";
import { type Change, feedPlugin } from "@binrelay/plugins/api";
import { EventType } from "@binrelay/protocol/binlog";
import { Effect, Schema } from "effect";
import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { FragileDisk } from "../log/testing/index.ts";
import { encodeAt, gtid, insert, query, readFeed, table, UUID } from "./chain/testing/binlogs.ts";
import { keeping } from "./chain/testing/plugins.ts";
import { run, settingsFor, setUp } from "./testing/set-up.ts";

const ddl = (sequence: number, sql = `DO ${sequence}`) => [gtid(sequence), query(sql)];

/** Appends to each statement how many it has seen, counted in steps of its option. */
const counter = (name = "counter", state: Schema.Codec<unknown, unknown> = Schema.Number) =>
  feedPlugin({
    name,
    options: Schema.Unknown,
    state,
    make: (step, context) => {
      const count = (change: Change) => {
        if (change.kind !== "statement") return change;
        const seen = Number(context.state.get("excluded_name") ?? 0) + (typeof step === "number" ? step : 1);
        context.state.set(change, "excluded_name", seen);
        return change.withSql(`${change.sql} ${seen}`);
      };
      return Effect.succeed({ transform: (changes) => Effect.sync(() => changes.map(count)) });
    },
  });

const xaPrepared = (sequence: number, id: string) => [
  gtid(sequence),
  query(`XA START ${id}`),
  table(1, "t"),
  insert(1, "a", true),
  query(`XA END ${id}`),
  { type: EventType.XaPrepare, body: Buffer.alloc(13) },
];

const noRows = keeping((change) => change.kind === "statement");

describe("after crashes, power cuts and failing disks", () => {
  /** Each statement comes out with a digest of all that the plugin remembers, so any slip shows in the feed. */
  const digester = feedPlugin({
    name: "digester",
    options: Schema.Unknown,
    state: Schema.Struct({ sum: Schema.Int, padding: Schema.String }),
    make: (_, { state }) => {
      const digest = (change: Change) => {
        if (change.kind !== "statement") return change;
        const sum = crc32(
          change.sql +
            state
              .entries()
              .map(([key, value]) => key + value.sum)
              .join(),
        );
        state.set(change, `key ${sum % 5}`, sum % 7 === 0 ? undefined : { sum, padding: "é".repeat(sum % 25_000) });
        return change.withSql(`DO ${sum}`);
      };
      return Effect.succeed({ transform: (changes) => Effect.sync(() => changes.map(digest)) });
    },
  });

  const round = fc.record({
    writes: fc.array(fc.constantFrom("ddl", "ddl", "ddl", "xa", "rotate"), { minLength: 2, maxLength: 9 }),
    fuse: fc.integer({ min: 1, max: 40 }),
    fault: fc.constantFrom("die", "die", "ENOSPC", "EIO"),
    dice: fc.option(fc.infiniteStream(fc.nat()), { freq: 3 }),
  });
  const history = fc.tuple(fc.constantFrom("fsync", "write"), fc.array(round, { minLength: 8, maxLength: 8 }));

  test("a feed with state ends as one that was never disturbed", async () => {
    const property = fc.asyncProperty(history, async ([durability, rounds]) => {
      const { mirror, store, startFile, open, path } = await setUp(new FragileDisk());
      const disk = new FragileDisk();
      const chain = [digester, noRows];
      let [sequence, files] = [0, 1];
      let prepared: string | undefined;
      await store(...ddl(++sequence));
      for (const { writes, fuse, fault, dice } of rounds) {
        Object.assign(disk, { fuse, fault });
        const feeds = await open(chain, { disk, durability }).catch(() => undefined);
        for (const write of writes) {
          if (write === "rotate") await startFile(`bin.${String(++files).padStart(6, "0")}`, `${UUID}:1-${sequence}`);
          else if (write === "ddl") await store(...ddl(++sequence));
          else {
            await store(
              ...(prepared ? ddl(++sequence, `XA COMMIT ${prepared}`) : xaPrepared(++sequence, `X'${sequence}'`)),
            );
            prepared = prepared ? undefined : `X'${sequence}'`;
          }
          await vi.waitUntil(
            async () => {
              const [status] = feeds ? await run(feeds.status()) : [];
              if (status?.state === "halted") expect.fail(status.halt?.reason);
              if (status?.halt && !disk.dead) await run(Effect.ignore(feeds?.resume("f") ?? Effect.void));
              return !status || disk.dead || status.behindBytes === 0;
            },
            { interval: 1, timeout: 30_000 },
          );
        }
        await feeds?.close();
        if (dice) disk.losePower((below) => (dice.next().value as number) % below);
        else disk.restart();
      }

      const built = async (on: FragileDisk) => {
        const feeds = await open(chain, { disk: on });
        await feeds.until("following");
        await feeds.close();
        return mirror.files().flatMap(({ number }) => readFeed(on.read(path(number), 0, 1 << 30)));
      };
      const expected = await built(new FragileDisk());
      expect(expected).toHaveLength(sequence);
      expect(await built(disk)).toEqual(expected);
    });
    await fc.assert(property, { seed: 12, numRuns: 12, endOnFailure: true });
  });
});

test("state outlives a purge and its own compaction, and is in no file that a replica reads", async () => {
  const { store, startFile, open, outlines, path } = await setUp();
  const filler = feedPlugin({
    name: "filler",
    options: Schema.Unknown,
    state: Schema.String,
    make: (_, { state }) =>
      Effect.succeed({
        transform: (changes) =>
          Effect.sync(() => {
            for (const change of changes) state.set(change, "k", String(change.transaction.gtid).repeat(1500));
            return changes;
          }),
      }),
  });
  const first = await open([counter(), filler]);
  for (let sequence = 1; sequence <= 30; sequence++) {
    await store(...ddl(sequence));
    await startFile(`bin.${String(sequence + 1).padStart(6, "0")}`, `${UUID}:1-${sequence}`);
  }
  await first.until("following");
  expect((await run(first.logs()[0]?.log.purge(31) ?? Effect.void))?.removed).toHaveLength(30);
  await first.close();
  expect(statSync(join(dirname(path(1)), "state")).size).toBeLessThan(600_000);
  await store(...ddl(31));
  await (await open([counter(), filler])).until("following");
  expect(outlines(31)).toEqual([["DO 31 31"]]);
  expect(readFileSync(path(31)).includes("excluded_name")).toBe(false);
});

describe("when the chain is edited", () => {
  type Chain = Parameters<typeof settingsFor>[0];
  const [a, b] = [counter("a"), counter("b")];

  /** One statement goes through each chain in turn. Gives the last, or why the feed halted. */
  async function through(...chains: Chain[]) {
    const { store, open, outlines } = await setUp();
    const feeds = await open(chains[0]);
    let halt: string | undefined;
    for (const [index, chain] of chains.entries()) {
      await run(feeds.reload([settingsFor(chain)]));
      await store(...ddl(index + 1, "DO"));
      await vi.waitUntil(
        async () => {
          const [status] = await run(feeds.status());
          halt = status?.halt?.reason;
          return halt || status?.behindBytes === 0;
        },
        { interval: 5, timeout: 30_000 },
      );
    }
    return halt ?? outlines(1).at(-1)?.[0];
  }

  test.each<[string, Chain[], string | RegExp]>([
    ["state stays through new options", [[[a, 1]], [[a, 10]]], "DO 11"],
    [
      "and a new order",
      [
        [
          [a, 1],
          [b, 10],
        ],
        [
          [b, 10],
          [a, 1],
        ],
      ],
      "DO 20 2",
    ],
    ["and waits for a plugin that has left", [[[a, 1]], [], [[a, 10]]], "DO 11"],
    [
      "of two alike, the one that stays keeps its own",
      [
        [
          [a, 1],
          [a, 10],
        ],
        [[a, 10]],
      ],
      "DO 20",
    ],
    [
      "as does the one that is edited",
      [
        [
          [a, 1],
          [a, 10],
        ],
        [
          [a, 100],
          [a, 1],
        ],
      ],
      "DO 110 2",
    ],
    [
      "and one that is added starts empty",
      [
        [[a, 1]],
        [
          [a, 10],
          [a, 1],
        ],
      ],
      "DO 10 2",
    ],
    [
      "two alike that change at once halt the feed",
      [
        [
          [a, 1],
          [a, 10],
        ],
        [
          [a, 2],
          [a, 20],
        ],
      ],
      /which stored state is whose/,
    ],
    [
      "until they are changed one by one",
      [
        [
          [a, 1],
          [a, 10],
        ],
        [
          [a, 2],
          [a, 20],
        ],
        [
          [a, 2],
          [a, 10],
        ],
      ],
      "DO 5 30",
    ],
    ["a Schema that no longer fits halts the feed", [[a], [[counter("a", Schema.Boolean), 1]]], /does not fit/],
    ["and loses nothing", [[a], [[counter("a", Schema.Boolean), 1]], [a]], "DO 3"],
  ])("%s", async (_, chains, expected) => {
    expect(await through(...chains)).toEqual(typeof expected === "string" ? expected : expect.stringMatching(expected));
  });
});

test.each<[string, (path: string) => void]>([
  ["missing", (path) => rmSync(path)],
  ["damaged", (path) => truncateSync(path, statSync(path).size - 1)],
  ["damaged", (path) => writeFileSync(path, readFileSync(path, "latin1").replace("excluded_name", "excluded_nami"))],
])("a feed whose state is %s halts", async (what, harm) => {
  const { store, open, path } = await setUp();
  await store(...ddl(1));
  const first = await open([counter()]);
  await first.until("following");
  await first.close();
  harm(join(dirname(path(1)), "state"));
  expect((await (await open([counter()])).until("halted"))?.halt?.reason).toContain(`state is ${what}`);
});

test("the emptied XA transactions of a feed of format 1 are taken over, from xa.json and from its notes", async () => {
  const { store, open, path } = await setUp();
  const first = await open([noRows]);
  await first.until("following");
  await first.close();
  await store(...xaPrepared(1, "noted"), ...ddl(2, "XA COMMIT ended"));
  const directory = dirname(path(1));
  for (const name of ["state", "chain.json", "beginning.json"]) rmSync(join(directory, name));
  writeFileSync(join(directory, "xa.json"), JSON.stringify({ 1: ["carried", "ended"] }));
  const noted = (sequence: number, note: string) => [
    gtid(sequence),
    query("BEGIN"),
    { type: EventType.Ignorable, body: Buffer.from(note) },
    query("COMMIT"),
  ];
  const start = statSync(path(1)).size;
  writeFileSync(path(1), encodeAt(start, [...noted(1, "+noted"), ...noted(2, "-ended")]), { flag: "a" });
  const migrated = await open([noRows]);
  await migrated.until("following");
  await migrated.close();

  const end = statSync(path(1)).size;
  await store(...["noted", "carried", "ended"].flatMap((id, index) => ddl(3 + index, `XA COMMIT ${id}`)));
  await (await open([noRows])).until("following");
  const added = readFileSync(path(1)).subarray(end).toString("latin1");
  expect(added.match(/XA COMMIT [a-z]{5}/g)).toEqual(["XA COMMIT ended"]);
  expect(added.match(/BEGIN/g)).toHaveLength(2);
});
