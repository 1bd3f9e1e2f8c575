/** Feeds over a mirror that the test writes itself, for what a real source cannot be made to do on cue. */

import { cpSync, mkdtempSync, readFileSync, rmSync, truncateSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { configure } from "@binrelay/plugins";
import type { FeedPlugin } from "@binrelay/plugins/api";
import { EventType, eventLength, eventType } from "@binrelay/protocol/binlog";
import type { EventContent } from "@binrelay/protocol/events";
import { Effect, Exit, References, Scope } from "effect";
import { expect, onTestFinished, test, vi } from "vitest";
import {
  encodeAt,
  head,
  incident,
  insert,
  inserting,
  readFeed,
  table,
  transaction,
  UUID,
} from "../../../plugins/src/chain/testing/binlogs.ts";
import { keeping, textOf } from "../../../plugins/src/chain/testing/plugins.ts";
import { Disk, type LogFile, openLog } from "../log/index.ts";
import { makeFeeds } from "./feeds.ts";

const run = <A, E>(effect: Effect.Effect<A, E>) =>
  Effect.runPromise(Effect.provideService(effect, References.MinimumLogLevel, "None"));

async function scoped<A, E>(effect: Effect.Effect<A, E, Scope.Scope>) {
  const scope = Scope.makeUnsafe();
  const close = () => run(Scope.close(scope, Exit.void));
  onTestFinished(close);
  return { ...(await run(Scope.provide(effect, scope))), close };
}

async function setUp() {
  const dataDir = mkdtempSync(join(tmpdir(), "feeds-"));
  onTestFinished(() => rmSync(dataDir, { recursive: true }));
  const durability = "fsync";
  const mirror = await scoped(
    openLog({ directory: join(dataDir, "mirror"), kind: "mirror", label: "mirror", durability }),
  );
  const { writer } = mirror;
  const startFile = (name: string, before = "", newTimeline = false) =>
    run(writer.startFile({ name, head: encodeAt(4, head(before)), newTimeline }));
  const store = (...events: EventContent[]) =>
    run(Effect.andThen(writer.append(encodeAt(writer.offset(), events)), writer.commit));
  await startFile("bin.000001");

  async function open(plugins: FeedPlugin<unknown>[] = [], name = "f", disk = Disk.defaultValue()) {
    const settings = {
      name,
      plugins: plugins.map((plugin) => configure(plugin, {})),
      fingerprint: "",
      timeoutMs: 5000,
      retention: {},
    };
    const feeds = await scoped(
      makeFeeds({ dataDir, durability, mirror, profile: () => undefined, serverId: 9 }, [settings]).pipe(
        Effect.provideService(Disk, disk),
      ),
    );
    const until = (state: string) =>
      vi.waitFor(async () => {
        const [status] = await run(feeds.status());
        expect(status).toMatchObject(state === "following" ? { state, behindBytes: 0 } : { state });
        return status;
      }, 30_000);
    return { ...feeds, until };
  }
  const path = (number: number) => join(dataDir, "feeds", "f", `f.00000${number}`);
  const sequences = (number: number) =>
    readFeed(readFileSync(path(number))).map(({ gtid }) => Number(gtid?.split(":")[1]));
  const count = (number: number, type: number) => {
    const bytes = readFileSync(path(number));
    let found = 0;
    for (let at = 4; at < bytes.length; at += eventLength(bytes, at)) if (eventType(bytes, at) === type) found++;
    return found;
  };
  return { mirror, startFile, store, open, path, sequences, count };
}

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

test("a feed whose place in the mirror is gone halts, and says what to do", async () => {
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
  const feeds = await open([], "f", { ...real, open: openFile });
  await feeds.until("following");
  full = true;
  await store(...inserting(2, "b"), ...inserting(3, "c"));
  expect((await feeds.until("retrying"))?.halt?.reason).toMatch(/space|full/);
  full = false;
  await feeds.until("following");
  expect(sequences(1)).toEqual([1, 2, 3]);
});

test("a feed named like the source's binlog is refused", async () => {
  await expect((await setUp()).open([], "bin")).rejects.toThrow(/rename the feed/);
});
