/** Where a new stream or feed starts, when the relay's first catch-up is held up. */

import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import {
  describeEach,
  eventually,
  NEWEST_MYSQL,
  startProxy,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import { SHOP, startRelayAs, WITH_SHOP_FEED } from "../replication/support.ts";
import { brief, delivered, eventsIn, FULL, toFiles } from "./support.ts";

const relayOf = (source, config = {}) => startRelay({ source, config: { source: { timeout: "2m" }, ...config } });

/** Each builds the way from the primary to the relay, with `stall` on one link, and gives the relay's source. */
const WAYS = {
  "to the server": (primary, stall) => stall(primary),
  "to a relay": async (primary, stall) => stall(await relayOf(primary)),
  "above a relay": async (primary, stall) => relayOf(await stall(primary)),
  "above two relays and a feed": async (primary, stall) =>
    startRelayAs(SHOP, await relayOf(await stall(primary), WITH_SHOP_FEED)),
};

describeEach(["mariadb-10.11", NEWEST_MYSQL], "a start that needs the relay to have caught up", (kind) => {
  test.each(Object.keys(WAYS))("does not take a stalled link %s for an idle source", async (way) => {
    const primary = await startServer(kind, FULL);
    await primary.sql(`CREATE DATABASE shop; CREATE TABLE shop.t (id INT PRIMARY KEY, body LONGTEXT);
      INSERT INTO shop.t VALUES (1, REPEAT('x', 15000000)); INSERT INTO shop.t VALUES (2, '')`);
    let link, stalled;
    const source = await WAYS[way](primary, async (upstream) => {
      link = await startProxy(upstream);
      // More than a short look at the binlog takes in, so it is the dump that stalls.
      stalled = link.freezeAfter(14_000_000);
      return link;
    });
    const out = tempDir();
    const relay = await relayOf(source, {
      streams: { s: { from: "current", to: toFiles(out) } },
      feeds: { late: { from: await primary.gtids(), plugins: [] } },
    });
    await stalled;
    await relay.waitForLog("once the mirror has caught up");
    await sleep(2500);
    expect((await relay.status()).mirror.end.offset).toBeLessThan(10_000);
    link.thaw();
    await eventually(async () => {
      const { streams, feeds } = await relay.status();
      expect([streams[0].state, feeds[0].state]).toEqual(["following", "following"]);
    });
    await primary.sql("INSERT INTO shop.t VALUES (3, '')");
    await eventually(() => brief(eventsIn(out), "t").includes("c3"));
    expect(brief(eventsIn(out), "t")).toEqual(["c3"]);
  });

  test("does not wait for a long source.heartbeat", async () => {
    const [primary, out] = [await startServer(kind, FULL), tempDir()];
    await primary.sql("CREATE DATABASE shop; CREATE TABLE shop.t (id INT PRIMARY KEY); INSERT INTO shop.t VALUES (1)");
    const streams = { s: { from: "current", to: toFiles(out) } };
    const relay = await startRelay({ source: primary, config: { source: { heartbeat: "10m" }, streams } });
    await delivered(relay, primary);
    await primary.sql("INSERT INTO shop.t VALUES (2)");
    await delivered(relay, primary);
    expect(brief(eventsIn(out), "t")).toEqual(["c2"]);
  });
});
