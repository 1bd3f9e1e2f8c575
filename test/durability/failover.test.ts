/** The runbook of docs/failover.md, and the sources that a relay must not follow. */

import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  appliedPosition,
  caughtUp,
  describeEach,
  eventually,
  FIRST_POSITION,
  KINDS,
  replicaStatus,
  replicateFrom,
  startProxy,
  startRelay,
  startServer,
  testWhere,
  traits,
} from "../harness/index.ts";
import {
  binlogNames,
  CREATE_ORDERS,
  expectExactMirror,
  expectSameTables,
  fatalError,
  fingerprints,
  globalStatus,
  INSERT_ORDER,
  SEMISYNC_PRIMARY,
  SHOP,
  semisyncAttached,
  sourceState,
  WITH_SHOP_FEED,
} from "../replication/support.ts";
import { backUp, CREATE_LEDGER, expectEachOnce, expectVerified, sourceSays, writeLedger } from "./support.ts";

describeEach(KINDS, "a failover under load", (kind) => {
  const { semisync } = traits(kind);
  let primary, standby, byGtid, byPosition, ofFeed, relay, lowerRelay, before;

  beforeAll(async () => {
    [primary, standby, byGtid, byPosition, ofFeed] = await Promise.all([
      startServer(kind, semisync ? SEMISYNC_PRIMARY : []),
      startServer(kind, ["--read-only"]),
      startServer(kind),
      startServer(kind),
      startServer(kind),
    ]);
    const source = { heartbeat: "200ms", plugins: [{ semisync: {} }] };
    relay = await startRelay({ source: [standby, primary], config: { ...WITH_SHOP_FEED, source } });
    if (semisync) await semisyncAttached(primary);
    await primary.sql(CREATE_LEDGER);
    lowerRelay = await startRelay({ source: relay });
    await lowerRelay.caughtUp(primary);
    await replicateFrom(standby, relay);
    await replicateFrom(byGtid, relay);
    await replicateFrom(byPosition, relay, { position: FIRST_POSITION });
    await replicateFrom(ofFeed, relay, { ...SHOP, position: FIRST_POSITION });
  });

  test("waits while no candidate is writable, and refuses one that lacks stored commits", async () => {
    before = writeLedger(primary, { pauseMs: 2 });
    await before.more(100);
    await caughtUp(standby, primary);
    await standby.sql("STOP SLAVE; FLUSH BINARY LOGS");
    await before.more(100);
    if (!semisync) await before.stop().then(() => relay.caughtUp(primary));
    await primary.kill();
    await before.stop();

    await sourceSays(relay, "waiting", /exactly one writable source.*read-only/);
    await standby.sql("SET GLOBAL read_only = OFF");
    await sourceSays(relay, "refused", /lacks stored transactions/);
    await standby.sql("SET GLOBAL read_only = ON");
    await sourceState(relay, "waiting");
  });

  test("loses no commit once the standby has caught up from the relay and been promoted", async () => {
    await standby.sql("START SLAVE");
    const { gtids } = (await relay.status()).mirror;
    await eventually(async () => expect(await standby.gtids()).toBe(gtids));
    await standby.sql("STOP SLAVE; RESET SLAVE ALL");
    if (semisync) {
      await standby.sql(`SET GLOBAL rpl_semi_sync_master_wait_point = AFTER_SYNC,
        GLOBAL rpl_semi_sync_master_timeout = 3600000, GLOBAL rpl_semi_sync_master_enabled = ON`);
    }
    await standby.sql("SET GLOBAL read_only = OFF");
    const after = writeLedger(standby, { pauseMs: 2 });
    await after.more(100);
    await after.stop();

    await relay.caughtUp(standby);
    expect((await relay.status()).mirror).toMatchObject({ timeline: 2, gtids: await standby.gtids() });
    await expectEachOnce(standby, [...before.returned, ...after.returned]);
    if (semisync) expect(await globalStatus(standby, "Rpl_semi_sync_master_no_tx")).toBe("0");
    await eventually(() =>
      expect(fingerprints(join(relay.dataDir, "mirror", "0002")).at(-1)).toBe(fingerprints(standby.binlogDir).at(-1)),
    );
    await expectVerified(relay);
  });

  test("leaves GTID replicas and a feed's replicas untouched", async () => {
    for (const replica of [byGtid, ofFeed]) await expectSameTables(replica, standby, "shop");
    const attaches = relay.log().match(new RegExp(`replica (${byGtid.serverId}|${ofFeed.serverId}) .* attached`, "g"));
    expect(attaches).toHaveLength(2);
  });

  test("stops a file:position replica of the mirror with the reason, also when it asks again", async () => {
    const refusal = { code: 1236, message: expect.stringMatching(/source has changed.*replicate by GTID/) };
    expect(await fatalError(byPosition)).toEqual(refusal);
    await eventually(() => expectEachOnce(byPosition, before.returned));
    const { Read_Master_Log_Pos } = await replicaStatus(byPosition);
    await byPosition.sql("START SLAVE");
    await eventually(() => relay.log().split(`error 1236 to replica ${byPosition.serverId}`).length === 3);
    expect(await replicaStatus(byPosition)).toMatchObject({ Read_Master_Log_Pos });
  });

  test("is followed by a relay below, which serves both timelines to a new replica", async () => {
    await lowerRelay.caughtUp(standby);
    // It rightly warns if the promotion above took over five seconds.
    expect(lowerRelay.log().replace(/.*is a relay that is not streaming from its own source.*/, "")).not.toMatch(
      /WARN|ERROR/,
    );
    expect(relay.log()).not.toMatch(new RegExp(`error 1236 to replica (?!${byPosition.serverId} )`));
    await lowerRelay.restart();
    await standby.sql(INSERT_ORDER);
    const replica = await startServer(kind);
    await replicateFrom(replica, lowerRelay);
    await expectSameTables(replica, standby);
    expect((await lowerRelay.status()).mirror.timeline).toBe(2);
  });

  test("stays with the new primary when the old one comes back writable", async () => {
    await primary.restart();
    await relay.restart();
    await standby.sql(INSERT_ORDER);
    await relay.caughtUp(standby);
    expect((await relay.status()).source.serverId).toBe(standby.serverId);
  });
});

describeEach(["mariadb-10.11", "mysql-5.7"], "a relay", (kind) => {
  test("follows no server while two are writable, and opens a timeline when its one address leads to another", async () => {
    const [first, second, replica] = await Promise.all([startServer(kind), startServer(kind), startServer(kind)]);
    const relay = await startRelay({ source: [first, second] });
    await sourceSays(relay, "waiting", /are writable/);

    const address = await startProxy(first);
    await relay.restart({ source: address });
    await first.sql(`${CREATE_ORDERS}; ${INSERT_ORDER}`);
    await second.sql("SET GLOBAL read_only = ON");
    await replicateFrom(second, first);
    await Promise.all([caughtUp(second, first), relay.caughtUp(first)]);
    address.pointAt(second);
    address.cut();
    await sourceSays(relay, "waiting", /another server.*read-only/);

    await second.sql(`STOP SLAVE; SET GLOBAL read_only = OFF; ${INSERT_ORDER}`);
    await replicateFrom(replica, relay);
    await expectSameTables(replica, second);
    expect(relay.log()).toMatch(/opening timeline 2/);
  });

  /** Mirrors two files, lets `change` happen while the relay is down, and expects all to stay as it was. */
  async function expectRefusal(change, reason) {
    const [primary, replica] = await Promise.all([startServer(kind), startServer(kind)]);
    await primary.sql(CREATE_ORDERS);
    const restore = await backUp(primary);
    await primary.sql(`${INSERT_ORDER}; ${INSERT_ORDER}`);
    const relay = await startRelay({ source: primary });
    await expectExactMirror(relay, primary);
    await relay.stop();
    const [stored, end] = [fingerprints(relay.mirrorDir), await primary.position()];

    await change(primary, restore);
    await relay.restart();
    await sourceSays(relay, "refused", reason);
    expect(fingerprints(relay.mirrorDir)).toEqual(stored);
    await replicateFrom(replica, relay);
    await eventually(async () => expect(await appliedPosition(replica)).toEqual(end));
    expect(await replica.value("SELECT COUNT(*) FROM shop.orders")).toBe(2);
  }

  const writePast = (primary) => primary.sql(`${INSERT_ORDER};`.repeat(8));

  test("refuses a source that was reset and has written past the mirror, and keeps serving", () =>
    expectRefusal(async (primary) => {
      await primary.sql("RESET MASTER; FLUSH BINARY LOGS");
      await writePast(primary);
    }, /reset/));

  // MySQL takes long to shut down, and the comparison of bytes is the same for both.
  testWhere(kind !== "mysql-5.7")(
    "refuses a source that was restored and has written past the mirror, and keeps serving",
    () =>
      expectRefusal(async (primary, restore) => {
        await restore();
        await writePast(primary);
      }, /restored/),
  );

  const purgeAll = (primary) =>
    eventually(async () => {
      await primary.sql("PURGE BINARY LOGS TO ?", [(await primary.position()).file]);
      return binlogNames(primary.binlogDir).length === 1;
    });

  test("refuses a source that has purged what it needs, and keeps serving", () =>
    expectRefusal(async (primary) => {
      await primary.sql(`${INSERT_ORDER}; FLUSH BINARY LOGS`);
      await purgeAll(primary);
    }, /purged/));

  test("carries on if the source has purged only what the mirror holds", async () => {
    const primary = await startServer(kind);
    await primary.sql(CREATE_ORDERS);
    const relay = await startRelay({ source: primary });
    await relay.caughtUp(primary);
    await relay.stop();
    await primary.sql(`FLUSH BINARY LOGS; ${INSERT_ORDER}`);
    await purgeAll(primary);
    await relay.restart();
    await relay.caughtUp(primary);
    expect((await relay.status()).mirror).toMatchObject({ timeline: 1, files: 2, gtids: await primary.gtids() });
  });
});
