/** Where a new stream or feed starts, when the relay has yet to catch up. */

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { fileIdOf } from "../../packages/relay/src/log/continuity.ts";
import {
  caughtUp,
  describeEach,
  eventually,
  NEWEST_MYSQL,
  replicateFrom,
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
    await relay.waitForLog('stream s starts from "current" once the mirror has caught up');
    await relay.waitForLog("feed late starts from");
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

describeEach(["mariadb-10.11"], "a start below a relay", (kind) => {
  const TABLE = "CREATE DATABASE shop; CREATE TABLE shop.t (id INT PRIMARY KEY)";

  test("from a file name waits for a source that has taken over, and takes its file of that name", async () => {
    const [primary, standby] = await Promise.all(
      [FULL, [...FULL, "--read-only"]].map((args) => startServer(kind, args)),
    );
    const [upper, out] = [await relayOf([primary, standby]), tempDir()];
    await replicateFrom(standby, primary);
    await primary.sql(`${TABLE}; INSERT INTO shop.t VALUES (1)`);
    await Promise.all([caughtUp(standby, primary), upper.caughtUp(primary)]);
    await primary.kill();
    await upper.restart();
    const relay = await relayOf(upper, { streams: { s: { from: "bin.000001", to: toFiles(out) } } });
    await relay.waitForLog('stream s starts from "bin.000001" once the mirror has caught up');
    await standby.sql(
      "STOP SLAVE; RESET SLAVE ALL; RESET MASTER; SET GLOBAL read_only = OFF; INSERT INTO shop.t VALUES (2)",
    );
    await delivered(relay, standby);
    expect(brief(eventsIn(out), "t")).toEqual(["c2"]);
  });

  test("does not take the former source's longer file for the new one's of that name", async () => {
    const [primary, standby] = await Promise.all(
      [FULL, [...FULL, "--read-only"]].map((args) => startServer(kind, args)),
    );
    const upper = await relayOf([primary, standby]);
    await replicateFrom(standby, primary);
    await primary.sql(`${TABLE}; ${[1, 2, 3, 4].map((id) => `INSERT INTO shop.t VALUES (${id})`).join(";")}`);
    await Promise.all([caughtUp(standby, primary), upper.caughtUp(primary)]);
    const ageAt = async (server) => {
      const { file, offset } = await server.position();
      const bytes = readFileSync(join(server.binlogDir, file));
      const id = fileIdOf(bytes.subarray(4, 4 + bytes.readUInt32LE(13)));
      return () => upper.value("SELECT BINRELAY_LEVEL_AGE(?, ?, ?)", [file, id, offset]);
    };
    const [former, end] = [await ageAt(primary), await primary.position()];
    await eventually(async () => expect(await former()).not.toBeNull());

    await primary.kill();
    await standby.sql(
      "STOP SLAVE; RESET SLAVE ALL; RESET MASTER; SET GLOBAL read_only = OFF; INSERT INTO shop.t VALUES (5)",
    );
    expect((await standby.position()).file).toBe(end.file);
    const latest = await ageAt(standby);
    await eventually(async () => expect(await latest()).not.toBeNull());
    expect(await former()).toBeNull();
  });
});
