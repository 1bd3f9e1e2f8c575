/** Plugins that fail, hang and halt. */

import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { binrelay, CHECKOUT, describeEach, eventually, startRelay, startServer, tempDir } from "../harness/index.ts";
import { feedTransactions, stopOf, withFeeds } from "./support.ts";

describeEach(["mariadb-10.11"], "a feed that stops", (kind) => {
  test("names the plugin and transaction, holds up no other feed, and goes on without a gap", async () => {
    const primary = await startServer(kind);
    const flag = join(tempDir(), "flag");
    writeFileSync(flag, "");
    await primary.sql(
      "CREATE DATABASE d; USE d; CREATE TABLE t (a INT); CREATE TABLE trouble (a INT); INSERT INTO t VALUES (1)",
    );
    const before = await primary.gtids();
    await primary.sql("INSERT INTO trouble VALUES (1)");
    const transaction = await primary.gtids();
    await primary.sql("INSERT INTO t VALUES (2)");

    const troubled = (way: string) => ({
      plugins: [{ [join(CHECKOUT, "test/feeds/troubled.js")]: { way, while: flag } }],
    });
    const feeds = {
      sound: { plugins: [] },
      fail: troubled("fail"),
      throw: troubled("throw"),
      hang: { ...troubled("hang"), timeout: "1s" },
      halt: troubled("halt"),
    };
    const relay = await startRelay({ source: primary, config: withFeeds(feeds) });

    const stop = { plugin: "troubled", transaction, gtids: before };
    expect(await stopOf(relay, "fail")).toMatchObject({ ...stop, state: "retrying", reason: "out of order" });
    expect(await stopOf(relay, "throw")).toMatchObject({
      ...stop,
      state: "retrying",
      reason: expect.stringContaining("JSON"),
    });
    // A thread that gets no turn for that long is ended instead, and the next attempt gives this reason.
    await eventually(async () =>
      expect(await stopOf(relay, "hang")).toMatchObject({
        ...stop,
        state: "retrying",
        reason: "no answer within 1000 ms",
      }),
    );
    expect(await stopOf(relay, "halt")).toMatchObject({ ...stop, state: "halted", reason: "deaf to decisions" });
    await relay.waitForLog(`feed fail failed at ${transaction}, and will retry: plugin troubled: out of order`);
    await eventually(async () => expect((await relay.status()).feeds[0]?.log.gtids).toBe(await primary.gtids()));

    const resume = (...flags: string[]) => binrelay(["feed", "resume", "halt", "--data-dir", relay.dataDir, ...flags]);
    await resume();
    expect(await stopOf(relay, "halt")).toMatchObject(stop);
    await resume("--drop");
    await relay.waitForLog(`all of ${transaction} is dropped`);
    await eventually(async () => expect((await relay.status()).feeds.at(-1)?.behindBytes).toBe(0));

    rmSync(flag);
    await relay.caughtUp(primary);
    const whole = feedTransactions(relay, "sound");
    for (const feed of ["fail", "throw", "hang"]) expect(feedTransactions(relay, feed)).toEqual(whole);
    const without = whole.map(({ gtid, outline }) => ({
      gtid,
      outline: outline.filter((part) => part !== "d.trouble"),
    }));
    expect(feedTransactions(relay, "halt")).toEqual(without);
  });
});
