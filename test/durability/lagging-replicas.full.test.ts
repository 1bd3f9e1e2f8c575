import { test } from "vitest";
import { caughtUp, describeEach, eventually, HOST, replicateFrom, startRelay } from "../harness/index.ts";
import { sourceState } from "../replication/support.ts";
import { dumpOf, refuseAfter, seed, startWithTables } from "./dumps.ts";
import { backUp, sourceSays } from "./support.ts";
import { expectOrders, insertOrders, orders } from "./topology.ts";

describeEach(["mysql-5.7"], "a standby that is refused for lacking stored transactions", (kind) => {
  test("catches up from the relay, though it has a transaction of its own", async () => {
    const [primary, standby] = await Promise.all([[], ["--read-only"]].map((args) => startWithTables(kind, args)));
    const relay = await startRelay({ source: [primary, standby] });
    await primary.sql(insertOrders(2));
    await replicateFrom(standby, relay);
    await caughtUp(standby, primary);
    await standby.sql("STOP SLAVE; FLUSH PRIVILEGES");
    await primary.sql(insertOrders(2));
    await relay.caughtUp(primary);
    const stored = await orders(primary);
    await primary.kill();
    await standby.sql("SET GLOBAL read_only = OFF");
    await sourceSays(relay, "refused", /lacks stored transactions/);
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
