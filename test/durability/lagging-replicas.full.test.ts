import { once } from "node:events";
import { createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import {
  binrelay,
  caughtUp,
  describeEach,
  eventually,
  freePort,
  HOST,
  replicateFrom,
  startProxy,
  startRelay,
} from "../harness/index.ts";
import { sourceState } from "../replication/support.ts";
import { dumpOf, refuseAfter, seed, startWithTables } from "./dumps.ts";
import { backUp, sourceSays } from "./support.ts";
import { expectOrders, insertOrders, orders } from "./topology.ts";

describeEach(["mysql-5.7"], "a standby that is refused for lacking stored transactions", (kind) => {
  async function stopStandbyWithOwnTransaction() {
    const [primary, standby] = await Promise.all([[], ["--read-only"]].map((args) => startWithTables(kind, args)));
    const relay = await startRelay({ source: [primary, standby] });
    await primary.sql(insertOrders(2));
    await replicateFrom(standby, relay);
    await caughtUp(standby, primary);
    await standby.sql("STOP SLAVE; FLUSH PRIVILEGES");
    return { primary, standby, relay };
  }

  test("catches up from the relay, though it has a transaction of its own", async () => {
    const { primary, standby, relay } = await stopStandbyWithOwnTransaction();
    await primary.sql(insertOrders(2));
    await relay.caughtUp(primary);
    const stored = await orders(primary);
    await primary.kill();
    await standby.sql("SET GLOBAL read_only = OFF");
    await sourceSays(relay, "refused", /lacks stored transactions/);
    await standby.sql("START SLAVE");
    await expectOrders([standby], stored);
  });

  test("catches up after a source that went back and wrote nothing, though it has a transaction of its own", async () => {
    const { primary, standby, relay } = await stopStandbyWithOwnTransaction();
    const restore = await backUp(primary);
    await primary.sql(insertOrders(2));
    await relay.caughtUp(primary);
    const stored = await orders(primary);
    await refuseAfter(relay, restore);
    await primary.kill();
    await standby.sql("SET GLOBAL read_only = OFF");
    await relay.waitForLog(`refusing source ${HOST}:${standby.port}`);
    await standby.sql("START SLAVE");
    await expectOrders([standby], stored);
  });
});

describeEach(["mariadb-10.11"], "a lagging replica is served", (kind) => {
  test("after one of two refused standbys has gone down", async () => {
    const [primary, first, second, replica] = await Promise.all(
      [[], ["--read-only"], ["--read-only"], []].map((args) => startWithTables(kind, args)),
    );
    const relay = await startRelay({ source: [primary, first, second], flags: ["--allow-read-only"] });
    await primary.sql(insertOrders(2));
    const dump = await dumpOf(primary);
    await primary.sql(insertOrders(2));
    await relay.caughtUp(primary);
    const stored = await orders(primary);
    await primary.kill();
    for (const { port } of [first, second]) await relay.waitForLog(`refusing source ${HOST}:${port}`);
    await first.kill();
    await seed(replica, dump, relay, "GTID");
    await expectOrders([replica], stored);
  });

  test("by position, after a standby that was promoted too early is made read-only again", async () => {
    const [primary, standby, replica] = await Promise.all(
      [[], ["--read-only"], []].map((args) => startWithTables(kind, args)),
    );
    const relay = await startRelay({ source: [primary, standby] });
    await primary.sql(insertOrders(2));
    const dump = await dumpOf(primary);
    await primary.sql(insertOrders(2));
    await relay.caughtUp(primary);
    const stored = await orders(primary);
    await primary.kill();
    await standby.sql("SET GLOBAL read_only = OFF");
    await relay.waitForLog(`refusing source ${HOST}:${standby.port}`);
    await standby.sql("SET GLOBAL read_only = ON");
    await sourceSays(relay, "waiting", /writable/);
    await seed(replica, dump, relay, "position");
    await expectOrders([replica], stored);
  });

  test("by position, once the relay above answers again", async () => {
    const [source, replica] = await Promise.all([1, 2].map(() => startWithTables(kind)));
    const top = await startRelay({ source, config: { limits: { loginTimeout: "2m" } } });
    await source.sql(insertOrders(2));
    const dump = await dumpOf(source);
    await source.sql(insertOrders(2));
    const link = await startProxy(top);
    const lower = await startRelay({ source: link, config: { source: { timeout: "2m" } } });
    await lower.caughtUp(source);
    // The dump sends nothing upwards, so only the connection for questions goes silent.
    await link.freezeAfter(1, "up");
    await seed(replica, dump, lower, "position");
    await lower.waitForLog("waits until its position can be compared");
    // A mirror that is level with its source must not end the wait.
    for (let round = 0; round < 10; round++) {
      await source.sql(insertOrders(1));
      await Promise.all([lower.caughtUp(source), sleep(100)]);
    }
    link.thaw();
    await expectOrders([replica], await orders(source));
  });

  test("by relays that have fallen back on each other", async () => {
    const [source, ...replicas] = await Promise.all([1, 2, 3].map(() => startWithTables(kind)));
    const top = await startRelay({ source });
    await source.sql(insertOrders(2));
    const dump = await dumpOf(source);
    await source.sql(insertOrders(2));
    const first = await startRelay({ source: top });
    const second = await startRelay({ source: [top, first] });
    await first.restart({ source: [top, second] });
    for (const relay of [first, second]) await relay.caughtUp(source);
    await top.kill();
    await first.waitForLog(`streaming from ${HOST}:${second.port}`);
    await second.waitForLog(`streaming from ${HOST}:${first.port}`);
    await Promise.all([first, second].map((relay, index) => seed(replicas[index], dump, relay, "GTID")));
    await expectOrders(replicas, await orders(source));
  });

  test("after source stop, without a comparison of its own with a refused server that is silent", async () => {
    const [source, ...replicas] = await Promise.all([1, 2, 3, 4].map(() => startWithTables(kind)));
    const link = await startProxy(source);
    const relay = await startRelay({ source: link, config: { source: { timeout: "5s" } } });
    await source.sql(insertOrders(4));
    const dump = await dumpOf(source);
    await source.sql(insertOrders(2));
    await relay.caughtUp(source);
    const stored = await orders(source);
    await refuseAfter(relay, () => source.sql("RESET MASTER"));
    let connections = 0;
    const silent = createServer((socket) => {
      connections++;
      socket.on("error", () => {});
    });
    onTestFinished(() => void silent.close());
    const port = await freePort();
    await once(silent.listen(port, HOST), "listening");
    link.pointAt({ port });
    await Promise.all(replicas.map((replica) => seed(replica, dump, relay, "GTID")));
    await eventually(async () => (await relay.status()).replicas.length === 3 || /error 1236/.test(relay.log()));
    expect((await binrelay(["source", "stop", "--data-dir", relay.dataDir])).code).toBe(0);
    const atStop = connections;
    // A slow machine may have found the server out of reach already, and turned them away.
    for (const replica of replicas) await replica.sql("START SLAVE");
    await expectOrders(replicas, stored);
    // One may have been on its way.
    expect(connections).toBeLessThanOrEqual(atStop + 1);
  });

  test("from just before the oldest file of a source that lost later transactions", async () => {
    const [source, replica] = await Promise.all([1, 2].map(() => startWithTables(kind)));
    const relay = await startRelay({ source });
    await source.sql(insertOrders(2));
    const dump = await dumpOf(source);
    await source.sql(`FLUSH BINARY LOGS; ${insertOrders(2)}`);
    await relay.caughtUp(source);
    await eventually(async () => {
      await source.sql("PURGE BINARY LOGS TO 'bin.000002'");
      return (await source.sql("SHOW BINARY LOGS")).length === 1;
    });
    const restore = await backUp(source);
    await source.sql(insertOrders(2));
    await relay.caughtUp(source);
    const stored = await orders(source);
    await refuseAfter(relay, restore);
    await seed(replica, dump, relay, "GTID");
    await expectOrders([replica], stored);
  });
});

describeEach(["mysql-5.7"], "behind two relays of a source without GTIDs", (kind) => {
  test("a lagging replica is served while the relay that is left has less", async () => {
    const [source, replica] = await Promise.all([1, 2].map(() => startWithTables(kind, ["--gtid-mode=OFF"])));
    const [ahead, behind] = await Promise.all([1, 2].map(() => startRelay({ source })));
    await source.sql(insertOrders(2));
    const dump = await dumpOf(source);
    await Promise.all([ahead, behind].map((relay) => relay.caughtUp(source)));
    await behind.stop();
    const lower = await startRelay({ source: [ahead, behind] });
    await source.sql(insertOrders(2));
    await lower.caughtUp(source);
    const stored = await orders(source);
    await Promise.all([source.kill(), ahead.kill()]);
    await behind.restart();
    await sourceState(lower, "refused");
    await seed(replica, dump, lower, "position");
    await expectOrders([replica], stored);
  });
});
