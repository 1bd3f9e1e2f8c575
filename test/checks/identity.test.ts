/** A replica that has its source's server id or UUID gets an error by every route. */

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { encodeDump, encodeRegisterReplica } from "@binrelay/protocol/wire";
import { beforeAll, expect, test } from "vitest";
import { endsDump, takeOver } from "../clients/dump-client.ts";
import {
  caughtUp,
  connect,
  describeEach,
  FIRST_POSITION,
  isMariadb,
  NEWEST_MYSQL,
  replicateFrom,
  startServer,
  testWhere,
} from "../harness/index.ts";
import { CREATE_ORDERS, expectSameTables, fatalError, INSERT_ORDER, sourceState } from "../replication/support.ts";
import { attachedTo, ROUTES, resetTo, startRoutes } from "./routes.ts";

describeEach(["mariadb-10.11", NEWEST_MYSQL], "a replica with its source's identity", (kind) => {
  let source, standby, replica, routes;

  beforeAll(async () => {
    [source, standby, replica] = await Promise.all([startServer(kind), startServer(kind), startServer(kind)]);
    await source.sql(`${CREATE_ORDERS}; ${INSERT_ORDER}`);
    routes = await startRoutes(source);
  });

  test.each(ROUTES)("is stopped for its server id %s, by GTID and by position", async (route) => {
    await replica.sql("SET GLOBAL server_id = ?", [source.serverId]);
    for (const position of [undefined, FIRST_POSITION]) {
      expect((await routes.refusal(replica, route, { position })).message).toMatch(/equal .*server ids/);
    }
  });

  test("gets every row once it has an id of its own", async () => {
    await replica.sql("SET GLOBAL server_id = ?", [replica.serverId]);
    await routes.attach(replica, "through two relays");
    await expectSameTables(replica, source);
  });

  test("is not confused with a tool that uses that id", async () => {
    const eventsFrom = async (endpoint) => {
      const session = await connect(endpoint);
      await session.sql("SET @master_binlog_checksum = 'CRC32', @mariadb_slave_capability = 4");
      const client = takeOver(session);
      client.send(encodeRegisterReplica({ serverId: source.serverId }));
      await client.until(() => true);
      client.send(encodeDump({ serverId: source.serverId, flags: 1, ...FIRST_POSITION }));
      return (await client.until(endsDump)).map(({ payload }) => [payload[0], payload.length]);
    };
    const direct = await eventsFrom(source);
    expect(direct.length).toBeGreaterThan(8);
    expect(await eventsFrom(routes.lower)).toEqual(direct);
  });

  testWhere(!isMariadb(kind))("is stopped for its UUID by every route", async () => {
    const path = join(replica.dataDir, "auto.cnf");
    const own = readFileSync(path);
    await resetTo(replica);
    writeFileSync(path, readFileSync(join(source.dataDir, "auto.cnf")));
    await replica.restart();
    for (const route of ROUTES) expect((await routes.refusal(replica, route)).message).toMatch(/equal .*server UUIDs/);
    writeFileSync(path, own);
    await replica.restart();
  });

  test("is stopped by a failover to a server with its id, while the old source may come back as a replica", async () => {
    await replicateFrom(standby, source);
    await caughtUp(standby, source);
    await standby.sql("STOP SLAVE");
    await resetTo(replica);
    await replica.sql("SET GLOBAL server_id = ?", [standby.serverId]);
    await routes.attach(replica, "through two relays");
    await expectSameTables(replica, source);

    routes.link.pointAt(undefined);
    routes.link.cut();
    await sourceState(routes.upper, "waiting");
    if (isMariadb(kind)) await source.sql("SET GLOBAL gtid_slave_pos = @@gtid_binlog_pos");
    await replicateFrom(source, routes.upper);
    await attachedTo(routes.upper, source);
    await standby.sql(INSERT_ORDER);
    routes.link.pointAt(standby);

    expect((await fatalError(replica)).message).toMatch(/equal server ids/);
    await expectSameTables(source, standby);
    await replica.sql("SET GLOBAL server_id = ?", [replica.serverId]);
    await replica.sql("START SLAVE");
    await expectSameTables(replica, standby);
  });
});
