/** Sources that continue the history after a change of settings, and sources that take no writes. */

import { expect, test } from "vitest";
import {
  caughtUp,
  describeEach,
  eventually,
  FIRST_POSITION,
  MYSQL_KINDS,
  replicateFrom,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { binlogNames, CREATE_ORDERS, expectExactMirror, fatalError, INSERT_ORDER } from "../replication/support.ts";
import { sourceSays } from "./support.ts";
import { expectOrders, orders, PROMOTE } from "./topology.ts";

const NO_GTIDS = ["--gtid-mode=OFF"];
const EITHER_KIND = ["--gtid-mode=OFF_PERMISSIVE"];
const RESTORED = "11111111-1111-1111-1111-111111111111:1-100";

describeEach(MYSQL_KINDS, "a MySQL source", (kind) => {
  test("is followed through restarts that turn GTIDs on and off", async () => {
    const [primary, control, replica] = await Promise.all([
      startServer(kind, NO_GTIDS),
      startServer(kind, EITHER_KIND),
      startServer(kind, EITHER_KIND),
    ]);
    const relay = await startRelay({ source: primary });
    await replicateFrom(control, primary, { position: FIRST_POSITION });
    await replicateFrom(replica, relay, { position: FIRST_POSITION });
    await primary.sql(`${CREATE_ORDERS}; ${INSERT_ORDER}`);
    for (const args of [[], NO_GTIDS]) {
      await expectOrders([control, replica], await orders(primary));
      await primary.kill();
      await primary.restart(args);
      await primary.sql(INSERT_ORDER);
    }
    await expectOrders([control, replica], await orders(primary));
    await expectExactMirror(relay, primary);
  });

  test("is first read from the file after those that it will not send, and refused if they are needed", async () => {
    const primary = await startServer(kind, NO_GTIDS);
    const behind = await startRelay({ source: primary });
    await behind.caughtUp(primary);
    await behind.stop();
    await primary.sql(`${CREATE_ORDERS}; FLUSH BINARY LOGS; FLUSH BINARY LOGS; ${INSERT_ORDER}`);
    await primary.kill();
    await primary.restart([]);
    await primary.sql(INSERT_ORDER);
    const relay = await startRelay({ source: primary });
    await relay.caughtUp(primary);
    expect(binlogNames(relay.mirrorDir)).toEqual(["bin.000004"]);
    expect(relay.log()).toContain("starting at bin.000004, not bin.000001");

    await behind.restart();
    await sourceSays(behind, "refused", /will not send .* ON_PERMISSIVE/);
    await primary.sql("SET GLOBAL gtid_mode = ON_PERMISSIVE");
    await expectExactMirror(behind, primary);
  });

  test("that restores a dump while it is relayed turns away unseeded replicas, and fails over", async () => {
    const [primary, standby, control] = await Promise.all([
      startServer(kind),
      startServer(kind, ["--read-only"]),
      startServer(kind),
    ]);
    const relay = await startRelay({ source: [primary, standby] });
    const lower = await startRelay({ source: relay });
    await lower.caughtUp(primary);
    await primary.sql(`SET GLOBAL gtid_purged = '${RESTORED}'; ${CREATE_ORDERS}; ${INSERT_ORDER}`);
    await eventually(
      async () => expect(await lower.value("SELECT @@global.gtid_executed")).toBe(await primary.gtids()),
      15_000,
    );
    await relay.restart();
    await replicateFrom(control, primary);
    await replicateFrom(standby, relay);
    for (const replica of [control, standby]) expect((await fatalError(replica)).code).toBe(1236);

    for (const replica of [control, standby]) await replica.sql(`SET GLOBAL gtid_purged = '${RESTORED}'`);
    await standby.sql("START SLAVE");
    await replicateFrom(control, lower);
    await caughtUp(standby, primary);
    await primary.kill();
    await standby.sql(`${PROMOTE}; ${INSERT_ORDER}`);
    await expectOrders([control], await orders(standby));
  });
});

describeEach(["mariadb-10.11"], "a relay", (kind) => {
  test("follows its source through a new checksum setting, a new server id and an upgrade in place", async () => {
    const [primary, control, replica] = await Promise.all([1, 2, 3].map(() => startServer(kind)));
    const relay = await startRelay({ source: primary });
    await replicateFrom(control, primary);
    await replicateFrom(replica, relay);
    await primary.sql(CREATE_ORDERS);
    // Checksums stay off: a restart that turns them on again stops even a replica that is attached directly.
    const [first, second] = [["--binlog-checksum=NONE"], ["--binlog-checksum=NONE", "--server-id=77"]];
    for (const [args, changes] of [[first], [second], [second, { kind: "mariadb-11.8" }]]) {
      await primary.restart(args, changes);
      await primary.sql(INSERT_ORDER);
      await expectOrders([control, replica], await orders(primary));
    }
    await expectExactMirror(relay, primary);
  });

  test("moves from a read-only replica to its sibling only when told that it may", async () => {
    const [primary, first, sibling, replica] = await Promise.all(
      [[], ["--read-only"], ["--read-only"], []].map((args) => startServer(kind, args)),
    );
    for (const server of [first, sibling]) await replicateFrom(server, primary);
    const relay = await startRelay({ source: first });
    await replicateFrom(replica, relay);
    await primary.sql(`${CREATE_ORDERS}; ${INSERT_ORDER}`);
    await expectOrders([sibling, replica], await orders(primary));
    await first.kill();
    await primary.sql(INSERT_ORDER);
    await relay.restart({ source: [first, sibling] });
    await sourceSays(relay, "waiting", /is read-only.*source.allowReadOnly/);

    await relay.restart({ flags: ["--allow-read-only"] });
    await primary.sql(INSERT_ORDER);
    await expectOrders([sibling, replica], await orders(primary));
  });
});

describeEach(["mysql-5.7"], "a server with innodb_read_only", (kind) => {
  test("is not taken for writable", async () => {
    const [writer, reader] = await Promise.all([startServer(kind), startServer(kind)]);
    await reader.restart(["--innodb-read-only", "--gtid-mode=OFF"]);
    const relay = await startRelay({ source: [reader, writer] });
    await writer.sql(CREATE_ORDERS);
    await relay.caughtUp(writer);
    expect((await relay.status()).source.serverId).toBe(writer.serverId);
  });
});
