/** A source that is reset under an open dump, and a replica that only the source's applied position explains. */

import { expect, test } from "vitest";
import {
  describeEach,
  eventually,
  FLAVOURS,
  MARIADB_KINDS,
  replicaStatus,
  replicateFrom,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { CREATE_ORDERS, INSERT_ORDER } from "../replication/support.ts";
import { expectOrders, insertOrders, orders, PROMOTE } from "./topology.ts";

describeEach(FLAVOURS, "a source that is reset while the relay streams", (kind) => {
  test.each(["lost", "put back"])("with its GTIDs %s is refused, and not taken for idle", async (gtids) => {
    const primary = await startServer(kind);
    await primary.sql(`${CREATE_ORDERS}; ${insertOrders(20)}`);
    const relay = await startRelay({ source: primary });
    await relay.caughtUp(primary);
    const restore = `SET GLOBAL ${primary.flavour === "mysql" ? "gtid_purged" : "gtid_binlog_state"} = '${await primary.gtids()}';`;
    await primary.sql(`RESET MASTER; ${gtids === "lost" ? "" : restore} ${INSERT_ORDER}`);
    await eventually(async () => (await relay.status()).source.state === "refused", 20_000);
    expect((await fetch(`${relay.httpUrl}/readyz`)).status).toBe(503);
  });
});

describeEach(MARIADB_KINDS, "a replica at a position that its source only applied", (kind) => {
  test("is checked afresh after the next failover, and stopped as the control is", async () => {
    const [first, second, third, control, replica] = await Promise.all(
      [[], [], ["--read-only"], [], []].map((args) => startServer(kind, args)),
    );
    await first.sql(`${CREATE_ORDERS}; ${insertOrders(3)}`);
    for (const each of [second, third, control, replica]) await replicateFrom(each, first);
    const held = await orders(first);
    await expectOrders([second, third, control, replica], held);
    // The source starts these replicas at its end, so neither is sent this commit, which has a lower number.
    await second.sql(`${PROMOTE}; RESET MASTER; ${INSERT_ORDER}`);
    await third.sql("STOP SLAVE; RESET MASTER; SET GLOBAL gtid_slave_pos = ''");
    await replicateFrom(third, second);
    await expectOrders([third], await orders(second));
    const relay = await startRelay({ source: [second, third] });
    await replicateFrom(replica, relay);
    await eventually(async () => (await relay.status()).replicas[0]?.position);

    await second.kill();
    await third.sql(`${PROMOTE}; ${INSERT_ORDER}`);
    await replicateFrom(control, third);
    for (const each of [control, replica])
      await eventually(async () => (await replicaStatus(each)).Last_IO_Errno === 1236);
    await expectOrders([control, replica], held);
  });
});
