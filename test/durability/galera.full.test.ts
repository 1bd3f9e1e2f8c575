/** A three-node Galera cluster as the source. */

import { expect, test } from "vitest";
import { describeEach, eventually, replicateFrom, startProxy, startRelay } from "../harness/index.ts";
import { CREATE_ORDERS, WITH_SHOP_FEED } from "../replication/support.ts";
import { sourceShows, warningOf } from "../supervision/support.ts";
import { startCluster } from "./galera-cluster.ts";
import { expectVerified, sourceSays } from "./support.ts";
import { expectOrders, insertOrders, orders, startReplicas } from "./topology.ts";

const SHARED_GTIDS = ["--wsrep-gtid-mode", "--wsrep-gtid-domain-id=7"];

/** Gives the orders once every node has them. */
async function writeOnEach(nodes) {
  for (const node of nodes) await node.sql(`SET wsrep_sync_wait = 1; ${insertOrders(2)}`);
  const [all] = await Promise.all(nodes.map(orders));
  return all;
}

describeEach(["mariadb-10.11"], "a Galera cluster", (kind) => {
  test.each([
    ["one server id", () => [...SHARED_GTIDS, "--server-id=5"]],
    ["distinct server ids", () => SHARED_GTIDS],
  ])("with %s is followed from node to node, all listed or behind one address", async (_, argsOf) => {
    const nodes = await startCluster(kind, argsOf);
    const address = await startProxy(nodes[0]);
    const listing = await startRelay({ source: nodes, config: WITH_SHOP_FEED });
    const moving = await startRelay({ source: address });
    const lower = await startRelay({ source: moving });
    const { control, ofMirror, all } = await startReplicas(nodes[0], listing);
    await replicateFrom(control, address);
    await replicateFrom(ofMirror, lower);
    await nodes[0].sql(CREATE_ORDERS);
    await expectOrders(all, await writeOnEach(nodes));

    // A node that has lost the others goes on sending heartbeats. Only the control has to be moved by hand.
    const isolated = nodes.shift();
    await isolated.sql("SET GLOBAL wsrep_provider_options = 'gmcast.isolate=1'");
    await sourceShows(moving, warningOf(/outside the primary component/));
    address.pointAt(nodes[0]);
    await replicateFrom(control, address);
    await expectOrders(all, await writeOnEach(nodes));

    await nodes.shift().stop();
    const written = await writeOnEach(nodes);
    address.pointAt(nodes[0]);
    await expectOrders(all, written);
    for (const relay of [listing, moving]) {
      expect((await relay.status()).mirror).toMatchObject({ timeline: 3, gtids: await nodes[0].gtids() });
      await expectVerified(relay);
    }
  });

  test("without wsrep_gtid_mode is followed only to a node that has numbered its transactions alike", async () => {
    const nodes = await startCluster(kind, () => ["--server-id=5"]);
    const [first, alike, shifted] = nodes;
    await shifted.sql("SET wsrep_on = OFF; CREATE DATABASE local; SET wsrep_on = ON");
    const address = await startProxy(first);
    const relay = await startRelay({ source: address, config: WITH_SHOP_FEED });
    const { all } = await startReplicas(first, relay);
    await first.sql(CREATE_ORDERS);
    await expectOrders(all, await writeOnEach(nodes));

    address.pointAt(shifted);
    address.cut();
    await sourceSays(relay, "refused", /without wsrep_gtid_mode/);

    // The address moves in the middle of an attempt, so what is read of one node must not vouch for the other.
    await relay.stop();
    address.cut();
    await Promise.all([address.freezeAfter(1), relay.restart()]);
    address.pointAt(alike);
    address.thaw();
    await expectOrders(all, await writeOnEach(nodes));
    await eventually(async () => expect((await relay.status()).mirror.timeline).toBe(2));

    address.pointAt(shifted);
    address.cut();
    await sourceSays(relay, "refused", /without wsrep_gtid_mode/);
    address.pointAt(first);
    await expectOrders(all, await writeOnEach(nodes));
    await eventually(async () => expect((await relay.status()).mirror.timeline).toBe(3));
  });
});
