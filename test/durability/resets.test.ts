/** A source that is reset under an open dump, and a replica that only the source's applied position explains. */

import { truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  caughtUp,
  describeEach,
  eventually,
  FLAVOURS,
  isMariadb,
  MARIADB_KINDS,
  NEWEST_MYSQL,
  replicaStatus,
  replicateFrom,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { CREATE_ORDERS, eventsOf, fingerprints, INSERT_ORDER } from "../replication/support.ts";
import { sourceSays } from "./support.ts";
import { expectOrders, insertOrders, orders, PROMOTE } from "./topology.ts";

describeEach(FLAVOURS, "a source that is reset while the relay streams", (kind) => {
  test.each([
    ["lost", "stays in its first file"],
    ["put back", "stays in its first file"],
    ["put back", "rotates"],
    ["put back", "writes nothing"],
    ...(isMariadb(kind)
      ? [["lost", "rotates"]]
      : [
          ["off", "stays in its first file"],
          ["off", "rotates"],
        ]),
  ])("with its GTIDs %s is refused, and not taken for idle, if it then %s", async (gtids, then) => {
    const primary = await startServer(kind, gtids === "off" ? ["--gtid-mode=OFF"] : []);
    await primary.sql(`${CREATE_ORDERS}; ${insertOrders(20)}`);
    const relay = await startRelay({ source: primary });
    await relay.caughtUp(primary);
    const stored = fingerprints(relay.mirrorDir);
    const restore = `SET GLOBAL ${primary.flavour === "mysql" ? "gtid_purged" : "gtid_binlog_state"} = '${await primary.gtids()}';`;
    const rotate = then === "rotates" ? "FLUSH BINARY LOGS;" : "";
    const writes = then === "writes nothing" ? "" : `${INSERT_ORDER}; ${rotate} ${INSERT_ORDER}`;
    await primary.sql(`RESET MASTER; ${gtids === "put back" ? restore : ""} ${writes}`);
    await eventually(async () => (await relay.status()).source.state === "refused", 20_000);
    expect((await fetch(`${relay.httpUrl}/readyz`)).status).toBe(503);
    expect(fingerprints(relay.mirrorDir)).toEqual(stored);
  });
});

describeEach(FLAVOURS, "after its source was reset", (kind) => {
  test.each([
    ["before", "streaming"],
    ["after", "refused"],
  ])("a relay meets a standby that copied it %s the reset, and is %s", async (copied, state) => {
    const [primary, standby] = await Promise.all([startServer(kind), startServer(kind, ["--read-only"])]);
    const relay = await startRelay({ source: [primary, standby] });
    await primary.sql(`${CREATE_ORDERS}; ${insertOrders(5)}`);
    if (copied === "before") {
      await replicateFrom(standby, primary);
      await caughtUp(standby, primary);
      await standby.sql("STOP SLAVE");
    }
    await relay.caughtUp(primary);
    await relay.stop();
    const stored = await primary.gtids();
    await primary.sql(`RESET MASTER; ${insertOrders(7)}`);
    expect(await primary.gtids()).toBe(stored);
    await relay.restart();
    await sourceSays(relay, "refused", /reset, restored/);

    await relay.stop();
    await primary.kill();
    const position = isMariadb(kind) ? "gtid_slave_pos" : "gtid_purged";
    if (copied === "after") await standby.sql(`RESET MASTER; SET GLOBAL ${position} = '${stored}'`);
    await standby.sql(`${PROMOTE}; CREATE DATABASE later`);
    await relay.restart();
    if (state === "streaming") await relay.caughtUp(standby);
    else await sourceSays(relay, state, /the last source was reset or restored/);
  });
});

describeEach(["mariadb-10.11", NEWEST_MYSQL], "a source that lost the end of a huge transaction in a crash", (kind) => {
  test("is refused", async () => {
    const primary = await startServer(kind);
    await primary.sql(`CREATE DATABASE d; CREATE TABLE d.t (a LONGBLOB)`);
    await primary.sql(`BEGIN; ${"INSERT INTO d.t VALUES (REPEAT('x', 1 << 20));".repeat(20)} COMMIT`);
    const relay = await startRelay({ source: primary });
    await relay.caughtUp(primary);
    await primary.kill();
    truncateSync(join(primary.binlogDir, "bin.000001"), eventsOf(primary.binlogDir, "bin.000001").at(-2).offset);
    await primary.restart();
    await sourceSays(relay, "refused", /lacks stored transactions: it ends before/);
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
