/** Unmodified replicas follow a primary through the relay. The tests of a suite build on one another. */

import { beforeAll, describe, expect, test } from "vitest";
import {
  appliedPosition,
  available,
  caughtUp,
  describeEach,
  eventually,
  FIRST_POSITION,
  KINDS,
  mysqlAtLeast,
  replicaStatus,
  replicateFrom,
  startRelay,
  startServer,
  sysbench,
} from "../harness/index.ts";
import {
  appliedGtids,
  binlogNames,
  CREATE_ORDERS,
  expectExactMirror,
  expectSameTables,
  globalStatus,
  INSERT_ORDER,
  SHOP,
  sourceState,
  WITH_SHOP_FEED,
} from "./support.ts";

// MySQL 5.7 otherwise keeps the counter in its performance schema, which is off.
const SHOW_HEARTBEATS = ["--loose-show-compatibility-56"];

describe.runIf(available("sysbench"))("under sysbench", () => describeEach(KINDS, "replicas of the relay", suite));

function suite(kind) {
  let primary, byGtid, byPosition, filtered, relay, loads;

  const load = (transactions) => Promise.all(loads.map((each) => each.run({ transactions })));

  async function expectAllReplicasCurrent() {
    await expectSameTables(byGtid, primary);
    await expectSameTables(byPosition, primary);
    await expectSameTables(filtered, primary, "shop");
  }

  beforeAll(async () => {
    [primary, byGtid, byPosition, filtered] = await Promise.all([
      startServer(kind, ["--max-binlog-size=256K"]),
      startServer(kind, SHOW_HEARTBEATS),
      startServer(kind, SHOW_HEARTBEATS),
      startServer(kind, SHOW_HEARTBEATS),
    ]);
    await primary.sql(CREATE_ORDERS);
    loads = [await sysbench(primary, { database: "shop" }), await sysbench(primary, { database: "private" })];
    relay = await startRelay({ source: primary, config: WITH_SHOP_FEED });
  });

  test("catch up from disk and follow live under load, by GTID, by position and through a filter", async () => {
    await load(100);
    await relay.caughtUp(primary);
    await Promise.all([
      load(300),
      replicateFrom(byGtid, relay),
      replicateFrom(byPosition, relay, { position: FIRST_POSITION }),
      replicateFrom(filtered, relay, SHOP),
    ]);
    await expectAllReplicasCurrent();
    await expectExactMirror(relay, primary);
    expect(binlogNames(relay.mirrorDir).length).toBeGreaterThan(3);
  });

  test("the filtered replica holds only its database, yet has every GTID", async () => {
    expect(await byGtid.sql("SHOW DATABASES LIKE 'private'")).toHaveLength(1);
    expect(await filtered.sql("SHOW DATABASES LIKE 'private'")).toEqual([]);
    expect(await appliedGtids(filtered)).toBe(await primary.gtids());
  });

  test("the relay is registered with the primary, and the replicas with the relay", async () => {
    const { serverId, replicas } = await relay.status();
    expect((await primary.sql("SHOW SLAVE HOSTS")).map((row) => row.Server_id)).toEqual([serverId]);
    expect(Object.fromEntries(replicas.map((each) => [each.serverId, [each.mode, each.feed]]))).toEqual({
      [byGtid.serverId]: ["gtid", null],
      [byPosition.serverId]: ["position", null],
      [filtered.serverId]: ["gtid", "shop"],
    });
  });

  test("idle replicas get heartbeats that they accept, also just after a rotation", async () => {
    await primary.sql("FLUSH BINARY LOGS");
    await relay.caughtUp(primary);
    const heartbeats = async (replica) =>
      Number(
        await (mysqlAtLeast(kind, "8")
          ? replica.value("SELECT count_received_heartbeats FROM performance_schema.replication_connection_status")
          : globalStatus(replica, "Slave_received_heartbeats")),
      );
    await Promise.all(
      [byGtid, byPosition, filtered].map(async (replica) => {
        const before = await heartbeats(replica);
        await eventually(async () => (await heartbeats(replica)) >= before + 2);
        expect(await replicaStatus(replica)).toMatchObject({ Slave_IO_Running: "Yes", Last_IO_Errno: 0 });
      }),
    );
    await eventually(async () => expect(await appliedPosition(byPosition)).toEqual(await primary.position()));
  });

  test("a replica moves between primary and relay at the same position, or by GTID, under load", async () => {
    for (const target of [primary, relay, primary, relay]) {
      const running = load(40);
      await primary.sql(INSERT_ORDER);
      await caughtUp(byPosition, primary);
      await byPosition.sql("STOP SLAVE");
      await replicateFrom(byPosition, target, { position: await appliedPosition(byPosition) });
      await replicateFrom(byGtid, target);
      await running;
      await expectAllReplicasCurrent();
    }
  });

  test("replicas carry on across a restart of the relay", async () => {
    await Promise.all([load(100), relay.restart()]);
    await expectAllReplicasCurrent();
  });

  test("with the primary down, a restarted relay still logs replicas in and serves all it has", async () => {
    const replicas = [byGtid, byPosition, filtered];
    for (const replica of replicas) await replica.sql("STOP SLAVE");
    await load(50);
    await relay.caughtUp(primary);
    const gtids = await primary.gtids();
    await primary.kill();
    await relay.kill();
    await relay.restart();
    await sourceState(relay, "waiting");

    for (const replica of replicas) await replica.sql("START SLAVE");
    for (const replica of replicas) await eventually(async () => expect(await appliedGtids(replica)).toBe(gtids));
  });

  test("replicas carry on when the primary comes back", async () => {
    await primary.restart();
    await load(20);
    await expectAllReplicasCurrent();
    await expectExactMirror(relay, primary);
  });
}
