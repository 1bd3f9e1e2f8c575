/** MariaDB's DELETE_DOMAIN_ID. The mirror keeps the domain's transactions, and no replica may get them twice. */

import { expect, test } from "vitest";
import { resetTo } from "../checks/routes.ts";
import { describeEach, eventually, replicateFrom, startRelay, startServer } from "../harness/index.ts";
import { CREATE_ORDERS, INSERT_ORDER, SHOP, WITH_SHOP_FEED } from "../replication/support.ts";
import { expectVerified } from "./support.ts";
import { expectOrders, orders, PROMOTE, startReplicas } from "./topology.ts";

async function deleteDomain(server, relay, domain) {
  await server.sql("FLUSH BINARY LOGS");
  await relay.caughtUp(server);
  await eventually(async () => {
    await server.sql("PURGE BINARY LOGS TO ?", [(await server.position()).file]);
    await server.sql(`FLUSH BINARY LOGS DELETE_DOMAIN_ID = (${domain})`);
  });
}

describeEach(["mariadb-10.11"], "after a GTID domain is deleted", (kind) => {
  /** Writes on, and then attaches `replica` as one seeded now, which must get that write alone from each route. */
  async function expectOnlyNewOrders(source, relay, replica) {
    const [gtids, old] = [await source.gtids(), await orders(source)];
    await source.sql(`${INSERT_ORDER}; FLUSH BINARY LOGS`);
    await relay.caughtUp(source);
    const added = (await orders(source)).filter((note) => !old.includes(note));
    for (const [from, login] of [[source], [relay], [relay, SHOP]]) {
      await resetTo(replica, gtids);
      await replica.sql(`SET sql_log_bin = 0; ${CREATE_ORDERS}; SET sql_log_bin = 1`);
      await replicateFrom(replica, from, login);
      await expectOrders([replica], added);
    }
  }

  test("replicas old and new get each commit once, also from a standby that still has the domain", async () => {
    const [primary, standby, seeded] = await Promise.all([[], ["--read-only"], []].map((o) => startServer(kind, o)));
    const relay = await startRelay({ source: [primary, standby], config: WITH_SHOP_FEED });
    const lower = await startRelay({ source: relay });
    await lower.caughtUp(primary);
    const { control, ofMirror, all } = await startReplicas(primary, relay);
    await replicateFrom(ofMirror, lower);
    await replicateFrom(standby, primary);
    await primary.sql(`${CREATE_ORDERS}; SET gtid_domain_id = 7; ${INSERT_ORDER}; SET gtid_domain_id = 0`);
    await primary.sql("FLUSH BINARY LOGS");
    await expectOrders([standby, ...all], await orders(primary));
    await deleteDomain(primary, relay, 7);
    for (const replica of [control, ofMirror]) await replica.sql("STOP SLAVE; START SLAVE");
    await expectOnlyNewOrders(primary, relay, seeded);
    await expectOrders([standby, ...all], await orders(primary));

    await primary.kill();
    await standby.sql(`${PROMOTE}; ${INSERT_ORDER}`);
    await replicateFrom(control, standby);
    await expectOrders(all, await orders(standby));

    await deleteDomain(standby, relay, 7);
    await standby.sql("FLUSH BINARY LOGS");
    await expectOnlyNewOrders(standby, relay, seeded);
    await expectOrders(all, await orders(standby));
    for (const each of [relay, lower]) {
      expect((await each.status()).mirror.gtids).toBe(await standby.gtids());
      await expectVerified(each);
    }
  });
});
