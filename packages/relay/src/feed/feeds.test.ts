/** Feeds over a mirror that the test writes itself, for what a real source cannot be made to do on cue. */

import { cpSync, readFileSync, rmSync, truncateSync } from "node:fs";
import { dirname } from "node:path";
import { type FeedHooks, feedPlugin } from "@binrelay/plugins/api";
import { EventType, eventLength } from "@binrelay/protocol/binlog";
import { Effect, Fiber, Schema } from "effect";
import { describe, expect, test, vi } from "vitest";
import { Disk, type LogFile } from "../log/index.ts";
import { encodeAt, head, incident, insert, inserting, table, transaction, UUID } from "./chain/testing/binlogs.ts";
import { keeping, textOf } from "./chain/testing/plugins.ts";
import { run, setUp } from "./testing/set-up.ts";

test("what a new timeline repeats is left out, also across a restart, and positions still map", async () => {
  const { mirror, startFile, store, open, sequences } = await setUp();
  await store(...inserting(1, "a"), ...inserting(2, "b"));
  await startFile("other.000007", `${UUID}:1`, true);
  await store(...inserting(2, "b"), ...inserting(3, "c"));
  const first = await open();
  await first.until("following");
  await first.close();
  await store(...inserting(4, "d"));
  const feeds = await open();
  await feeds.until("following");
  expect([sequences(1), sequences(2)]).toEqual([
    [1, 2],
    [3, 4],
  ]);

  const served = feeds.served("f");
  const translate = (offset: number) =>
    run(served?.origin.translate({ file: mirror.file(2) as LogFile, offset }) ?? Effect.void);
  const end = mirror.end()?.offset ?? 0;
  expect(await translate(end)).toMatchObject({ offset: served?.log.end()?.offset });
  await expect(translate(end - 31)).rejects.toThrow(/inside a transaction/);
});

test("a feed cut at any event resumes to the same bytes", async () => {
  const { startFile, store, open, path, count } = await setUp();
  await store(...inserting(1, "a"), incident, ...inserting(2, "b"));
  await startFile("bin.000002", `${UUID}:1-2`);
  await store(...inserting(3, "c"));
  const build = async () => {
    const feeds = await open();
    await feeds.until("following");
    await feeds.close();
    return [readFileSync(path(1)), readFileSync(path(2))] as const;
  };
  const whole = await build();
  expect([count(1, EventType.Incident), count(1, EventType.Rotate)]).toEqual([1, 1]);
  for (let at = 4 + encodeAt(4, head()).length; at < whole[0].length; ) {
    at += eventLength(whole[0], at);
    truncateSync(path(1), at);
    rmSync(path(2));
    expect(await build()).toEqual(whole);
  }
});

test("a large MySQL 8 transaction has its length put right in the log", async () => {
  const { store, open, sequences } = await setUp();
  await store(
    ...transaction(
      1,
      table(1, "t"),
      ...Array.from({ length: 50 }, (_, index) => insert(1, "x".repeat(60_000), index === 49)),
    ),
  );
  await (await open()).until("following");
  expect(sequences(1)).toEqual([1]);
});

test("the mirror keeps the files that a stopped feed needs, until its transaction is dropped", async () => {
  const { mirror, startFile, store, open, sequences } = await setUp();
  await store(...inserting(1, "a"), ...inserting(2, "poison"), ...inserting(3, "c"));
  await startFile("bin.000002", `${UUID}:1-3`);
  const fussy = keeping((change) => textOf(change) !== "poison" || expect.fail("choked"));
  const feeds = await open([fussy]);
  await vi.waitFor(async () => expect((await feeds.until("retrying"))?.halt?.transaction).toBe(`${UUID}:2`), 30_000);
  expect(sequences(1)).toEqual([1]);
  expect(await run(mirror.purge(2))).toEqual({ removed: [], heldBy: "feed f" });

  await run(feeds.resume("f", "drop"));
  await feeds.until("following");
  expect(sequences(1)).toEqual([1, 2, 3]);
  expect((await run(mirror.purge(2))).removed).toEqual(["bin.000001"]);
});

test("an event of an unknown type waits for the operator", async () => {
  const { store, open, count } = await setUp();
  const unknown = { type: 99, body: Buffer.alloc(1) };
  await store(...inserting(1, "a"), ...transaction(2, unknown), ...transaction(3, unknown));
  const feeds = await open();
  for (const [sequence, decision] of [
    [2, "drop"],
    [3, "keep"],
  ] as const) {
    expect((await feeds.until("halted"))?.halt).toMatchObject({ transaction: `${UUID}:${sequence}`, plugin: null });
    await run(feeds.resume("f", decision));
  }
  await feeds.until("following");
  expect(count(1, 99)).toBe(1);
  await expect(run(feeds.resume("f"))).rejects.toThrow(/has not halted/);
});

test("a feed whose place in the mirror is gone halts, says what to do, and holds no file", async () => {
  const { mirror, startFile, store, open } = await setUp();
  const first = await open();
  await first.until("following");
  await first.close();
  await store(...inserting(1, "a"));
  await startFile("bin.000002", `${UUID}:1`);
  await run(mirror.purge(2));
  const feeds = await open();
  expect((await feeds.until("halted"))?.halt?.reason).toMatch(/mirror no longer has.*remove the feed's folder/);
  await expect(run(feeds.resume("f", "keep"))).rejects.toThrow(/not stopped at a transaction/);
  await startFile("bin.000003", `${UUID}:1`);
  expect(await run(mirror.purge(3))).toEqual({ removed: ["bin.000002"], heldBy: undefined });
});

test.each([
  [2, "following"],
  [9, "halted"],
])("a feed ahead of the mirror waits for it, and when GTID %i comes is %s", async (sequence, state) => {
  const ahead = await setUp();
  await ahead.store(...inserting(1, "a"), ...inserting(2, "b"));
  await (await ahead.open()).until("following");
  const { store, open, path, sequences } = await setUp();
  await store(...inserting(1, "a"));
  cpSync(dirname(ahead.path(1)), dirname(path(1)), { recursive: true });
  const feeds = await open();
  await store(...inserting(sequence, "b"), ...inserting(3, "c"));
  await feeds.until(state);
  expect(sequences(1)).toEqual(state === "halted" ? [1, 2] : [1, 2, 3]);
});

test("a full disk stops the feed until there is room, with no gap or repeat", async () => {
  const { store, open, sequences } = await setUp();
  const real = Disk.defaultValue();
  let full = false;
  const openFile: Disk["open"] = (path, mode) => {
    const file = real.open(path, mode);
    const write = (bytes: Buffer, offset: number) => {
      file.write(full ? bytes.subarray(0, bytes.length - 5) : bytes, offset);
      if (full)
        throw Object.assign(new Error("ENOSPC: no space left on device"), {
          code: "ENOSPC",
          errno: -28,
          syscall: "write",
        });
    };
    return { ...file, write };
  };
  await store(...inserting(1, "a"));
  const feeds = await open([], { disk: { ...real, open: openFile } });
  await feeds.until("following");
  full = true;
  await store(...inserting(2, "b"), ...inserting(3, "c"));
  expect((await feeds.until("retrying"))?.halt?.reason).toMatch(/space|full/);
  full = false;
  await feeds.until("following");
  expect(sequences(1)).toEqual([1, 2, 3]);
});

test("a feed named like the source's binlog is refused", async () => {
  await expect((await setUp()).open([], { name: "bin" })).rejects.toThrow(/rename the feed/);
});

test.each<[string, Effect.Effect<never>, RegExp]>([
  ["is interrupted", Effect.interrupt, /interrupted/],
  [
    "interrupts its own fiber",
    Effect.withFiber((fiber) => Effect.andThen(Fiber.interrupt(fiber), Effect.never)),
    /interrupted/,
  ],
  ["hangs where it cannot be interrupted", Effect.uninterruptible(Effect.never), /no answer/],
])("a plugin that %s is shown, and tried again", async (_, trouble, reason) => {
  const { store, open, sequences } = await setUp();
  await store(...inserting(1, "a"));
  let troubled = true;
  const transform: FeedHooks["transform"] = (changes) => (troubled ? trouble : Effect.succeed(changes));
  const plugin = feedPlugin({ name: "p", options: Schema.Unknown, make: () => Effect.succeed({ transform }) });
  const feeds = await open([plugin], { timeoutMs: 50 });
  expect((await feeds.until("retrying"))?.halt).toMatchObject({ plugin: "p", reason: expect.stringMatching(reason) });
  troubled = false;
  await feeds.until("following");
  expect(sequences(1)).toEqual([1]);
});

test("rows that are in no transaction halt the feed, after all that came before them", async () => {
  const { store, open, sequences } = await setUp();
  await store(...inserting(1, "a"), table(1, "t"), insert(1, "b", true), ...inserting(2, "c"));
  const { halt } = (await (await open()).until("halted")) ?? {};
  expect(halt).toMatchObject({ reason: expect.stringContaining("in no transaction"), decisions: [] });
  expect(sequences(1)).toEqual([1]);
});

test("a plugin's notes show in the status, each as one line", async () => {
  const { open } = await setUp();
  const plugin = feedPlugin({
    name: "p",
    options: Schema.Unknown,
    make: (_, { report }) =>
      Effect.as(
        Effect.sync(() => report(["no\ntable"])),
        { transform: Effect.succeed },
      ),
  });
  expect((await (await open([plugin])).until("following"))?.notes).toEqual([{ plugin: "p", text: "no table" }]);
});

describe("a feed with a starting point", () => {
  async function twoFiles() {
    const stage = await setUp();
    await stage.store(...inserting(1, "a"), ...inserting(2, "b"));
    await stage.startFile("bin.000002", `${UUID}:1-2`);
    const ends = [];
    for (const sequence of [3, 4, 5, 6]) {
      await stage.store(...inserting(sequence, "c"));
      ends.push(stage.mirror.end()?.offset ?? 0);
    }
    return { ...stage, ends };
  }

  test.each([
    ["current", [3, 4, 5, 6]],
    ["bin.000002", [3, 4, 5, 6]],
    [`${UUID}:1-2`, [3, 4, 5, 6]],
    [`${UUID}:1-5`, [6]],
    [`${UUID}:1-3:5`, [4, 5, 6]],
    [`${UUID}:1-6`, []],
  ])("from %s holds %j, and carries on after a restart whatever the setting then says", async (from, held) => {
    const { store, open, sequences } = await twoFiles();
    const first = await open([], { from });
    expect((await first.until("following"))?.log.files).toBe(1);
    await first.close();
    await store(...inserting(7, "d"));
    await (await open([], { from: "oldest" })).until("following");
    expect(sequences(2)).toEqual([...held, 7]);
  });

  test("maps the source's positions from there on, and refuses earlier ones", async () => {
    const { mirror, open, ends } = await twoFiles();
    const feeds = await open([], { from: `${UUID}:1-4` });
    await feeds.until("following");
    const translate = (number: number, offset = 4) =>
      run(feeds.served("f")?.origin.translate({ file: mirror.file(number) as LogFile, offset }) ?? Effect.void);
    expect(await translate(2, ends[1])).toMatchObject({ offset: 4 });
    expect(await translate(2, ends[2])).toMatchObject({ transactions: 1 });
    for (const early of [() => translate(2, ends[0]), () => translate(2), () => translate(1)]) {
      await expect(early()).rejects.toThrow(/does not reach back/);
    }
  });

  test.each(["bin.000001", "bin.000009", "other.000002", `${UUID}:1`, `${UUID}:1-9`, "0-1-5"])(
    "halts if the mirror does not have %s, and holds no file",
    async (from) => {
      const { mirror, open, startFile } = await twoFiles();
      await run(mirror.purge(2));
      const status = await (await open([], { from })).until("halted");
      expect(status).toMatchObject({
        halt: { reason: expect.stringContaining("correct feeds.f.from") },
        log: { files: 0 },
      });
      await startFile("bin.000003", `${UUID}:1-6`);
      expect(await run(mirror.purge(3))).toEqual({ removed: ["bin.000002"], heldBy: undefined });
    },
  );
});
