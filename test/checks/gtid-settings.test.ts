/** MySQL's checks of the source's gtid_mode and gtid_purged hold by every route, also just after those change. */

import { flavourOf } from "@binrelay/protocol/binlog";
import { encodeDump } from "@binrelay/protocol/wire";
import { beforeAll, expect, test } from "vitest";
import { dump } from "../clients/dump-client.ts";
import { describeEach, eventually, MYSQL_KINDS, mysqlAtLeast, startServer, testWhere } from "../harness/index.ts";
import { CREATE_ORDERS, expectSameTables, fatalError, INSERT_ORDER, sourceState } from "../replication/support.ts";
import { attachedTo, ROUTES, resetTo, startRoutes } from "./routes.ts";

describeEach(MYSQL_KINDS, "a source that changes while it is relayed", (kind) => {
  const RESTORED = "99999999-9999-9999-9999-999999999999:1-5";
  let source, replica, routes;

  beforeAll(async () => {
    [source, replica] = await Promise.all([startServer(kind), startServer(kind)]);
    routes = await startRoutes(source);
    await source.sql(`SET GLOBAL gtid_purged = '${RESTORED}'; ${CREATE_ORDERS}`);
  });

  test.each(ROUTES.toReversed())(
    "refuses a replica that lacks a restored dump, and serves one that has it, %s",
    async (route) => {
      await resetTo(replica);
      expect(await routes.refusal(replica, route)).toEqual({ code: 1236, message: expect.stringMatching(/purged/) });
      await resetTo(replica, RESTORED);
      await routes.attach(replica, route);
      await expectSameTables(replica, source);
    },
  );

  test("counts the restored GTIDs as executed and as purged", async () => {
    const answers = async (server) => [
      await server.sql("SELECT @@GLOBAL.gtid_executed, @@GLOBAL.gtid_purged"),
      await server.value("SELECT WAIT_FOR_EXECUTED_GTID_SET(?, 1)", [RESTORED]),
      (await server.sql("SHOW MASTER STATUS"))[0].Executed_Gtid_Set,
    ];
    const direct = await answers(source);
    for (const relay of [routes.upper, routes.lower])
      await eventually(async () => expect(await answers(relay)).toEqual(direct), 10_000);
  });

  test.each(ROUTES)("stops a replica by GTID while gtid_mode is not ON, and no longer, %s", async (route) => {
    await source.sql("SET GLOBAL gtid_mode = ON_PERMISSIVE");
    expect((await routes.refusal(replica, route)).message).toMatch(/GTID_MODE = ON_PERMISSIVE instead of ON/);
    await source.sql(`SET GLOBAL gtid_mode = ON; ${INSERT_ORDER}`);
    await routes.attach(replica, route);
    await expectSameTables(replica, source);
    await replica.sql("STOP SLAVE");
  });

  test("refuses a tool's dump by GTID while gtid_mode is not ON", async () => {
    const mysql = flavourOf("mysql");
    const gtidSet = mysql.encodeGtidList(mysql.parseGtids(await source.gtids()));
    const request = encodeDump({ serverId: 0, flags: 1, file: "", offset: 4, gtidSet });
    await source.sql("SET GLOBAL gtid_mode = ON_PERMISSIVE");
    for (const endpoint of [source, routes.upper, routes.lower]) {
      const packets = await dump(endpoint, ["SET @master_binlog_checksum = 'CRC32'"], request);
      expect(packets.map(({ payload }) => payload.readUInt16LE(1))).toEqual([1236]);
    }
  });

  testWhere(mysqlAtLeast(kind, "8"))("refuses a replica that attached while a restore could not be seen", async () => {
    await source.sql("SET GLOBAL gtid_mode = ON");
    await eventually(async () => (await routes.lower.value("SELECT @@gtid_mode")) === "ON");
    routes.link.pointAt(undefined);
    routes.link.cut();
    await sourceState(routes.upper, "waiting");
    await source.sql(`SET GLOBAL gtid_purged = '+${RESTORED.replace("1-5", "6-9")}'`);
    expect((await routes.refusal(replica, "directly")).code).toBe(1236);
    await routes.attach(replica, "through two relays");
    await attachedTo(routes.lower, replica);
    routes.link.pointAt(source);
    expect(await fatalError(replica)).toEqual({ code: 1236, message: expect.stringMatching(/never logged/) });
  });
});
