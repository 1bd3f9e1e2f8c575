/** Standbys with a past: seeded from a backup, promoted too early, or the old primary in disguise. */

import { expect, test } from "vitest";
import { caughtUp, describeEach, eventually, replicateFrom, startRelay, startServer } from "../harness/index.ts";
import {
  CREATE_ORDERS,
  fatalError,
  INSERT_ORDER,
  SEMISYNC_PRIMARY,
  SHOP,
  semisyncAttached,
  WITH_FEED_AND_ADMINS,
} from "../replication/support.ts";
import { sourceShows, warningOf } from "../supervision/support.ts";
import { backUp, sourceSays } from "./support.ts";

const PROMOTE = "STOP SLAVE; RESET SLAVE ALL; SET GLOBAL read_only = OFF";

async function expectSecondTimeline(relay, server) {
  await server.sql(INSERT_ORDER);
  await relay.caughtUp(server);
  expect((await relay.status()).mirror.timeline).toBe(2);
}

describeEach(["mariadb-10.11"], "a relay", (kind) => {
  test.each([2, 3])(
    "refuses a restored source that has reissued %i GTIDs, even under a new server id",
    async (count) => {
      const primary = await startServer(kind);
      await primary.sql(CREATE_ORDERS);
      const restore = await backUp(primary);
      await primary.sql(`${INSERT_ORDER}; ${INSERT_ORDER}`);
      const relay = await startRelay({ source: primary });
      await relay.caughtUp(primary);
      await relay.stop();
      await restore();
      await primary.sql(`${INSERT_ORDER};`.repeat(count));
      await primary.restart(["--server-id=77"]);
      await relay.restart();
      await sourceSays(relay, "refused", /gave stored GTIDs to other transactions/);
      await relay.restart();
      await sourceSays(relay, "refused", /gave stored GTIDs to other transactions/);
    },
  );

  test("follows a restored source that took a new server id and caught up before it wrote", async () => {
    const primary = await startServer(kind);
    await primary.sql(CREATE_ORDERS);
    const restore = await backUp(primary);
    await primary.sql(`${INSERT_ORDER}; ${INSERT_ORDER}`);
    const relay = await startRelay({ source: primary });
    await relay.caughtUp(primary);
    const gtids = await primary.gtids();
    await restore(["--server-id=77", "--read-only"]);
    await primary.sql("SET GLOBAL gtid_slave_pos = @@gtid_binlog_pos");
    await replicateFrom(primary, relay);
    await eventually(async () => (await primary.gtids()) === gtids);
    await primary.sql(PROMOTE);
    await expectSecondTimeline(relay, primary);
  });

  test("follows a standby that has an idle domain only from its backup", async () => {
    const [primary, standby] = await Promise.all([startServer(kind), startServer(kind, ["--read-only"])]);
    const relay = await startRelay({ source: [primary, standby] });
    await primary.sql(`SET gtid_domain_id = 1; ${CREATE_ORDERS}; SET gtid_domain_id = 0`);
    await standby.sql(`SET sql_log_bin = 0; ${CREATE_ORDERS}; SET sql_log_bin = 1`);
    await standby.sql("SET GLOBAL gtid_slave_pos = ?", [await primary.gtids()]);
    await relay.caughtUp(primary);
    await replicateFrom(standby, relay);
    await primary.sql(INSERT_ORDER);
    await caughtUp(standby, primary);
    await primary.kill();
    await standby.sql(PROMOTE);
    await expectSecondTimeline(relay, standby);
  });

  test("sends a replica of that standby's dump nothing of the idle domain", async () => {
    const [primary, standby, replica, late] = await Promise.all(
      [[], ["--read-only"], [], []].map((o) => startServer(kind, o)),
    );
    const relay = await startRelay({ source: [primary, standby], config: WITH_FEED_AND_ADMINS });
    const load = async (server, from, orders: number) => {
      await server.sql(
        `SET sql_log_bin = 0; ${CREATE_ORDERS}; ${`${INSERT_ORDER};`.repeat(orders)} SET sql_log_bin = 1`,
      );
      await server.sql("SET GLOBAL gtid_slave_pos = ?", [await from.gtids()]);
    };
    const seed = async (server, from, orders: number) => {
      await load(server, from, orders);
      await replicateFrom(server, relay);
    };
    await primary.sql(`${CREATE_ORDERS}; SET gtid_domain_id = 1; ${INSERT_ORDER}; SET gtid_domain_id = 0`);
    await relay.caughtUp(primary);
    await seed(standby, primary, 1);
    await primary.sql(INSERT_ORDER);
    await caughtUp(standby, primary);
    await primary.kill();
    await standby.sql(PROMOTE);
    await expectSecondTimeline(relay, standby);

    await seed(replica, standby, 3);
    await load(late, standby, 3);
    await standby.sql(INSERT_ORDER);
    await caughtUp(replica, standby);
    expect(await replica.sql("SELECT COUNT(*) AS n FROM shop.orders")).toEqual([{ n: 4 }]);

    // Nor does a feed that keeps the standby's timeline after the mirror has purged it.
    await replica.sql("STOP SLAVE; RESET SLAVE ALL");
    await replica.sql("SET GLOBAL gtid_slave_pos = ?", [(await relay.status()).mirror.gtids]);
    await relay.restart({ source: replica });
    await replica.sql(INSERT_ORDER);
    await relay.caughtUp(replica);
    await replica.sql(`FLUSH BINARY LOGS; ${INSERT_ORDER}`);
    await relay.caughtUp(replica);
    const { file } = await replica.position();
    await eventually(() => relay.sql(`PURGE BINARY LOGS TO '${file}'`));
    await replicateFrom(late, relay, SHOP);
    await caughtUp(late, replica);
    expect(await late.sql("SELECT COUNT(*) AS n FROM shop.orders")).toEqual([{ n: 6 }]);
  });

  test("refuses a standby whose backup is later than the mirror's end", async () => {
    const [primary, standby] = await Promise.all([startServer(kind), startServer(kind, ["--read-only"])]);
    const relay = await startRelay({ source: [primary, standby] });
    await primary.sql(CREATE_ORDERS);
    await relay.caughtUp(primary);
    await relay.stop();
    await primary.sql(INSERT_ORDER);
    await standby.sql(`SET sql_log_bin = 0; ${CREATE_ORDERS}; ${INSERT_ORDER}; SET sql_log_bin = 1`);
    await standby.sql("SET GLOBAL gtid_slave_pos = ?", [await primary.gtids()]);
    await replicateFrom(standby, primary);
    await primary.sql(INSERT_ORDER);
    await caughtUp(standby, primary);
    await primary.kill();
    await standby.sql(PROMOTE);
    await relay.restart();
    await sourceSays(relay, "refused", /its binlog lacks what lies between/);
  });

  test("warns of what a standby wrote by itself before it had caught up", async () => {
    const [primary, standby] = await Promise.all([startServer(kind), startServer(kind, ["--read-only"])]);
    const relay = await startRelay({ source: [primary, standby] });
    await standby.sql("CREATE DATABASE errant");
    await primary.sql(CREATE_ORDERS);
    await relay.caughtUp(primary);
    await replicateFrom(standby, relay);
    await caughtUp(standby, primary);
    await primary.kill();
    await standby.sql(PROMOTE);
    await expectSecondTimeline(relay, standby);
    expect(relay.log()).toContain(`from 0-${standby.serverId}-1, that the new source wrote by itself`);
  });

  test("does not count a semi-sync replica that only claims to be ahead", async () => {
    const [primary, replica] = await Promise.all([
      startServer(kind, SEMISYNC_PRIMARY),
      startServer(kind, ["--rpl-semi-sync-slave-enabled"]),
    ]);
    const plugins = [{ semisync: { replicas: 1, timeout: "1s" } }];
    const relay = await startRelay({ source: primary, config: { source: { plugins } } });
    await semisyncAttached(primary);
    await replica.sql("SET GLOBAL gtid_slave_pos = '0-99-1000'");
    await replicateFrom(replica, relay);
    await relay.waitForLog("by GTID, semi-sync");
    await primary.sql(CREATE_ORDERS);
    await relay.waitForLog("only 0 of 1 semi-sync replica");
  });

  test("moves on from a relay above it that is behind", async () => {
    const primary = await startServer(kind);
    const [gone, stale, level] = [
      await startRelay({ source: primary }),
      await startRelay({ source: primary }),
      await startRelay({ source: primary }),
    ];
    await stale.caughtUp(primary);
    await stale.restart({ source: gone.url.replace(/:[^:]*@/, ":wrong@") });
    await primary.sql(CREATE_ORDERS);
    const lower = await startRelay({ source: [gone, stale, level] });
    await lower.caughtUp(primary);
    await gone.kill();
    await primary.sql(INSERT_ORDER);
    await lower.caughtUp(primary);
    expect((await lower.status()).source.address).toContain(String(level.port));

    await level.restart({ source: gone.url });
    await primary.sql(INSERT_ORDER);
    await sourceShows(lower, warningOf(/is a relay that is not streaming/));
    await stale.restart({ source: primary });
    await lower.caughtUp(primary);
    await sourceShows(lower, { address: expect.stringContaining(String(stale.port)), warnings: [] });
  });

  test("follows the writable one of two servers that have one id", async () => {
    const [retired, primary] = await Promise.all([
      startServer(kind, ["--server-id=5", "--read-only"]),
      startServer(kind, ["--server-id=5"]),
    ]);
    await primary.sql(CREATE_ORDERS);
    await (await startRelay({ source: [retired, primary] })).caughtUp(primary);
  });
});

describeEach(["mysql-5.7"], "a relay", (kind) => {
  test("knows the GTIDs that its source has only from a backup, which no file lists", async () => {
    const seeded = "11111111-1111-1111-1111-111111111111:1-100";
    const [primary, standby] = await Promise.all([startServer(kind), startServer(kind, ["--read-only"])]);
    await primary.sql(`SET GLOBAL gtid_purged = '${seeded}'; ${CREATE_ORDERS}`);
    const relay = await startRelay({ source: [primary, standby] });
    await relay.caughtUp(primary);
    expect(await relay.value("SELECT @@global.gtid_executed")).toBe(await primary.gtids());
    await replicateFrom(standby, relay);
    expect((await fatalError(standby)).message).toMatch(/purged/);

    await standby.sql(`SET GLOBAL gtid_purged = '${seeded}'; START SLAVE`);
    await caughtUp(standby, primary);
    await primary.kill();
    await standby.sql(PROMOTE);
    await expectSecondTimeline(relay, standby);
  });

  test("opens a timeline when its source renames its binlog", async () => {
    const primary = await startServer(kind);
    await primary.sql(CREATE_ORDERS);
    const relay = await startRelay({ source: primary });
    await relay.caughtUp(primary);
    await primary.restart([`--log-bin=${primary.binlogDir}/db1-bin`]);
    await expectSecondTimeline(relay, primary);
  });
});
