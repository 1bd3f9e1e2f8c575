/** What a relay deletes, and where an empty one starts. */

import { readdirSync, readFileSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  describeEach,
  eventually,
  FIRST_POSITION,
  NEWEST_MYSQL,
  replicateFrom,
  startProxy,
  startRelay,
  startServer,
} from "../harness/index.ts";
import {
  binlogNames,
  CREATE_ORDERS,
  expectSameTables,
  fatalError,
  fingerprints,
  INSERT_ORDER,
  WITH_SHOP_FEED,
} from "../replication/support.ts";
import { expectVerified, sourceSays } from "./support.ts";

const files = (from, to, base = "bin") =>
  Array.from({ length: to - from + 1 }, (_, index) => `${base}.00000${from + index}`);

describeEach(["mariadb-10.11"], "retention", (kind) => {
  let primary;
  const feedFiles = (relay) =>
    readdirSync(join(relay.dataDir, "feeds", "shop")).filter((name) => /^shop\.\d+$/.test(name));
  const keeps = (relay, names) => eventually(() => expect(binlogNames(relay.mirrorDir)).toEqual(names));

  beforeAll(async () => {
    primary = await startServer(kind);
    await primary.sql(`${CREATE_ORDERS}; CREATE TABLE shop.big (data LONGTEXT) ENGINE=MyISAM; FLUSH BINARY LOGS`);
    // More than the sockets between a relay and a stalled replica can hold.
    await primary.sql(`${"INSERT INTO shop.big VALUES (REPEAT('x', 1000000));".repeat(40)} FLUSH BINARY LOGS`);
    await primary.sql(`RENAME TABLE shop.big TO shop.large; FLUSH BINARY LOGS; ${INSERT_ORDER}`);
  });

  test("deletes nothing by default, and by age only what is that old, in mirror and feed", async () => {
    const relay = await startRelay({ source: primary, config: WITH_SHOP_FEED });
    await relay.caughtUp(primary);
    const age = (path, days) => utimesSync(path, new Date(), new Date(Date.now() - days * 86_400_000));
    for (const [index, days] of [9, 8, 6].entries()) age(join(relay.mirrorDir, `bin.00000${index + 1}`), days);
    age(join(relay.dataDir, "feeds", "shop", "shop.000001"), 8);
    const { uptimeSeconds } = await relay.status();
    await eventually(async () => (await relay.status()).uptimeSeconds > uptimeSeconds + 1);
    expect(binlogNames(relay.mirrorDir)).toEqual(files(1, 4));

    relay.writeConfig({ ...WITH_SHOP_FEED, retention: { maxAge: "7d" } });
    relay.signal("SIGHUP");
    await keeps(relay, files(3, 4));
    await eventually(() => expect(feedFiles(relay)).toEqual(files(2, 4, "shop")));
    expect(readFileSync(join(relay.mirrorDir, "index"), "utf8")).toBe("bin.000003\nbin.000004\n");
    await relay.restart();
    await primary.sql(INSERT_ORDER);
    await relay.caughtUp(primary);
    await expectVerified(relay);
  });

  test("keeps what a stalled replica is reading, warns of it, and tells a later one that it is gone", async () => {
    const [relay, replica] = await Promise.all([startRelay({ source: primary, config: {} }), startServer(kind)]);
    await relay.caughtUp(primary);
    const link = await startProxy(relay);
    await Promise.all([link.freezeAfter(2_000_000), replicateFrom(replica, link, { position: FIRST_POSITION })]);
    relay.writeConfig({ retention: { maxSize: "1MB" } });
    relay.signal("SIGHUP");
    await relay.waitForLog(new RegExp(`over its retention limit, because replica ${replica.serverId}`));
    expect(binlogNames(relay.mirrorDir)).toEqual(files(2, 4));

    link.thaw();
    await expectSameTables(replica, primary);
    await keeps(relay, files(3, 4));
    await replicateFrom(replica, relay, { position: FIRST_POSITION });
    expect(await fatalError(replica)).toEqual({ code: 1236, message: expect.stringMatching(/purged/) });
  });

  test("keeps what a halted feed still needs", async () => {
    const feeds = { shop: { plugins: [{ filter: { include: ["shop"], exclude: ["shop.big"] } }] } };
    const relay = await startRelay({
      source: primary,
      config: { ...WITH_SHOP_FEED, feeds, retention: { maxSize: 1 } },
    });
    await eventually(async () => (await relay.status()).feeds[0].state === "halted");
    await keeps(relay, files(3, 4));
    await relay.waitForLog(/mirror stays over its retention limit, because feed shop/);
  });
});

describeEach(["mariadb-11.8", NEWEST_MYSQL], "an empty relay", (kind) => {
  let primary, inSecondFile;

  beforeAll(async () => {
    primary = await startServer(kind);
    await primary.sql(`${CREATE_ORDERS}; FLUSH BINARY LOGS; ${INSERT_ORDER}`);
    inSecondFile = await primary.gtids();
    await primary.sql(`${INSERT_ORDER}; FLUSH BINARY LOGS; ${INSERT_ORDER}; FLUSH BINARY LOGS; ${INSERT_ORDER}`);
  });

  test.each([
    ["current", () => "current", 4],
    ["a file", () => "bin.000003", 3],
    ["a GTID", () => inSecondFile, 2],
  ])("starts from %s, at the start of a file, and only the first time", async (_, from, first) => {
    const relay = await startRelay({ source: primary, config: { source: { from: from() } } });
    await relay.caughtUp(primary);
    await relay.restart({ config: { source: { from: "oldest" } } });
    await primary.sql(INSERT_ORDER);
    await relay.caughtUp(primary);
    expect(fingerprints(relay.mirrorDir)).toEqual(fingerprints(primary.binlogDir).slice(first - 1));
    expect((await relay.status()).mirror.gtids).toBe(await primary.gtids());
  });

  test("says so if the source has no such file", async () => {
    const relay = await startRelay({ source: primary, config: { source: { from: "bin.000009" } } });
    await sourceSays(relay, "refused", /cannot start from "bin.000009"/);
  });
});
