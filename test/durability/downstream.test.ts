/** Semi-sync replicas of the relay, and relays of a relay. */

import { beforeAll, expect, test } from "vitest";
import {
  appliedPosition,
  caughtUp,
  checkpointed,
  describeEach,
  eventually,
  FIRST_POSITION,
  NEWEST_MYSQL,
  replicaStatus,
  replicateFrom,
  SEMISYNC_FLAVOURS,
  startProxy,
  startRelay,
  startServer,
  traits,
} from "../harness/index.ts";
import {
  expectExactMirror,
  expectSameTables,
  globalStatus,
  INSERT_ORDER,
  SEMISYNC_PRIMARY,
  semisyncAttached,
} from "../replication/support.ts";
import { CREATE_LEDGER, expectEachOnce, writeLedger } from "./support.ts";

const holdingFor = (replicas, timeout) => ({ config: { source: { plugins: [{ semisync: { replicas, timeout } }] } } });

describeEach(SEMISYNC_FLAVOURS, "a relay that waits for two semi-sync replicas", (kind) => {
  let primary, near, far, link, relay;
  const pluginState = async () => (await relay.status()).source.plugins[0].state;
  const attached = (count) =>
    eventually(async () => (await relay.status()).replicas.filter(({ semisync }) => semisync).length === count);

  /** Starts a commit, and returns once the relay has stored it. */
  async function startCommit() {
    const { receivedTransactions } = (await relay.status()).source;
    const commit = { returned: false, done: (await primary.session()).sql(INSERT_ORDER) };
    void commit.done.then(() => (commit.returned = true));
    await eventually(async () => (await relay.status()).source.receivedTransactions > receivedTransactions);
    return commit;
  }

  beforeAll(async () => {
    const replica = () => startServer(kind, ["--rpl-semi-sync-slave-enabled"]);
    [primary, near, far] = await Promise.all([startServer(kind, SEMISYNC_PRIMARY), replica(), replica()]);
    relay = await startRelay({ source: primary, ...holdingFor(2, "1h") });
    link = await startProxy(relay);
    await semisyncAttached(primary);
    await replicateFrom(near, relay);
    await replicateFrom(far, link, { position: FIRST_POSITION });
    await attached(2);
    await primary.sql(CREATE_LEDGER);
  });

  test("acknowledges under load and across rotations, with neither replica reconnecting", async () => {
    const ledger = writeLedger(primary);
    for (let round = 0; round < 3; round++) await ledger.more(100).then(() => primary.sql("FLUSH BINARY LOGS"));
    await ledger.stop();
    for (const replica of [near, far]) await expectSameTables(replica, primary);
    expect(relay.log()).not.toMatch(/detached|fell back/);
    expect(await globalStatus(primary, "Rpl_semi_sync_master_no_tx")).toBe("0");
  });

  test("holds a commit until the second replica has it, also across a restart of the relay", async () => {
    await checkpointed(primary);
    await relay.caughtUp(primary);
    link.pointAt(undefined);
    link.cut();
    const commit = await startCommit();
    const { end } = (await relay.status()).mirror;
    await relay.kill();
    await relay.restart();
    await attached(1);
    await eventually(async () => expect((await replicaStatus(near)).Read_Master_Log_Pos).toBe(end.offset));
    expect(commit.returned).toBe(false);
    link.pointAt(relay);
    await commit.done;
    expect((await replicaStatus(far)).Read_Master_Log_Pos).toBeGreaterThanOrEqual(end.offset);
  });

  test("lets a replica stop with KILL, falls back after the timeout, and says when it waits again", async () => {
    await relay.restart(holdingFor(2, "3s"));
    await attached(2);
    await primary.sql(INSERT_ORDER);
    await far.sql("STOP SLAVE");
    await attached(1);
    expect(far.log()).not.toMatch(/cannot connect to master to kill|Failed to kill/i);
    await primary.sql(INSERT_ORDER);
    expect(await pluginState()).toMatch(/fell back.*only 1 of 2/);
    await far.sql("START SLAVE");
    await eventually(async () => {
      await primary.sql(INSERT_ORDER);
      expect(await pluginState()).toMatch(/the relay and 2 semi-sync replicas/);
    });
    expect(await globalStatus(primary, "Rpl_semi_sync_master_no_tx")).toBe("0");
  });
});

describeEach(["mariadb-11.8", NEWEST_MYSQL], "primary, relay, relay, replica", (kind) => {
  test("gives exact mirrors at each tier, and a replica moves between the relays under load", async () => {
    const { semisync } = traits(kind);
    const [primary, replica] = await Promise.all([
      startServer(kind, ["--max-binlog-size=100000", ...(semisync ? SEMISYNC_PRIMARY : [])]),
      startServer(kind),
    ]);
    const upper = await startRelay({ source: primary, ...holdingFor(1, "1h") });
    const lower = await startRelay({ source: upper, flags: ["--semisync"] });
    if (semisync) await semisyncAttached(primary);
    await primary.sql(CREATE_LEDGER);
    await replicateFrom(replica, lower, { position: FIRST_POSITION });

    const ledger = writeLedger(primary, { pauseMs: 5 });
    for (const relay of [upper, lower, upper]) {
      await ledger.more(50);
      await caughtUp(replica, primary);
      await replica.sql("STOP SLAVE");
      await replicateFrom(replica, relay, { position: await appliedPosition(replica) });
    }
    await caughtUp(replica, primary);
    await replicateFrom(replica, lower);
    await ledger.more(50);
    await ledger.stop();

    await expectSameTables(replica, primary);
    await expectEachOnce(replica, ledger.returned);
    for (const relay of [upper, lower]) await expectExactMirror(relay, primary);
    expect((await lower.status()).source).toMatchObject({ semisync: true, connections: 1 });
    expect((await lower.status()).source.acks.count).toBeGreaterThan(0);

    await upper.stop();
    await lower.restart({ source: primary });
    await primary.sql(INSERT_ORDER);
    await expectExactMirror(lower, primary);
  });
});
