/** A replica that is ahead of the source gets an error by every route, and one that is only ahead of the relay none. */

import { beforeAll, expect, test } from "vitest";
import {
  caughtUp,
  describeEach,
  isMariadb,
  KINDS,
  MARIADB_KINDS,
  replicateFrom,
  startServer,
  testWhere,
} from "../harness/index.ts";
import { CREATE_ORDERS, expectSameTables, fatalError, INSERT_ORDER, sourceState } from "../replication/support.ts";
import { attachedTo, expectHealthy, ROUTES, resetTo, startRoutes } from "./routes.ts";

const inserts = (count) => Array(count).fill(INSERT_ORDER).join(";");

describeEach(KINDS, "a replica of a source that was reset", (kind) => {
  let source, replica, routes, position;

  beforeAll(async () => {
    [source, replica] = await Promise.all([startServer(kind), startServer(kind)]);
    await source.sql(`${CREATE_ORDERS}; ${inserts(8)}`);
    await replicateFrom(replica, source);
    await caughtUp(replica, source);
    await replica.sql("STOP SLAVE");
    position = await source.position();
    await source.sql(`DROP DATABASE shop; RESET MASTER; ${CREATE_ORDERS}`);
    routes = await startRoutes(source);
  });

  test.each(ROUTES)("gets error 1236 for its GTIDs %s", async (route) => {
    const cause = /more GTIDs than|not in the (master|source)'s binlog/;
    expect(await routes.refusal(replica, route)).toEqual({ code: 1236, message: expect.stringMatching(cause) });
  });

  test("gets it when the source comes within reach, before it has skipped anything", async () => {
    routes.link.pointAt(undefined);
    routes.link.cut();
    await sourceState(routes.upper, "waiting");
    await routes.attach(replica, "through two relays");
    await attachedTo(routes.lower, replica);
    await source.sql(INSERT_ORDER);
    routes.link.pointAt(source);
    expect((await fatalError(replica)).code).toBe(1236);
  });

  test.each(ROUTES)("gets error 1236 for its position %s", async (route) => {
    const cause = /> file size|impossible position|past the end/;
    expect(await routes.refusal(replica, route, { position })).toEqual({
      code: 1236,
      message: expect.stringMatching(cause),
    });
  });

  test("is served, once seeded again, by relays that are merely behind", async () => {
    await resetTo(replica);
    await routes.attach(replica, "directly");
    const frozen = routes.link.freezeAfter(100_000);
    await source.sql("INSERT INTO shop.orders (note) SELECT REPEAT('x', 60000) FROM mysql.user LIMIT 3");
    await frozen;
    await caughtUp(replica, source);
    await routes.attach(replica, "through two relays");
    await attachedTo(routes.lower, replica);
    await source.sql(INSERT_ORDER);
    routes.link.thaw();
    await expectSameTables(replica, source);
    await expectHealthy(replica);
  });

  test.each(ROUTES)("may have transactions from another source %s", async (route) => {
    await resetTo(replica, isMariadb(kind) ? "9-9-5" : "99999999-9999-9999-9999-999999999999:1-5");
    await routes.attach(replica, route);
    await expectSameTables(replica, source);
  });

  testWhere(isMariadb(kind))("is stopped when the source starts to log in that other source's domain", async () => {
    await source.sql(`SET gtid_domain_id = 9; ${INSERT_ORDER}; SET gtid_domain_id = 0`);
    expect((await fatalError(replica)).code).toBe(1236);
    expect((await routes.refusal(replica, "directly")).code).toBe(1236);
  });
});

describeEach(MARIADB_KINDS, "the sibling of a replica that was promoted without log_slave_updates", (kind) => {
  let promoted, sibling, routes;
  const APPLIED = "0-1-10";

  async function seedSibling(gtids) {
    await resetTo(sibling, gtids);
    await sibling.sql(`SET sql_log_bin = 0; ${CREATE_ORDERS}; SET sql_log_bin = 1`);
  }

  beforeAll(async () => {
    [promoted, sibling] = await Promise.all([
      startServer(kind, ["--log-slave-updates=0"]),
      startServer(kind, ["--gtid-strict-mode"]),
    ]);
    await sibling.sql(`SET server_id = 1; ${CREATE_ORDERS}; SET gtid_seq_no = 10; CREATE DATABASE other`);
    await replicateFrom(promoted, sibling);
    await caughtUp(promoted, sibling);
    await promoted.sql("STOP SLAVE; RESET SLAVE ALL");
    expect(await promoted.value("SELECT @@gtid_slave_pos")).toBe(APPLIED);
    routes = await startRoutes(promoted);
  });

  test("is served if it attaches before the first write", async () => {
    await seedSibling(APPLIED);
    await routes.attach(sibling, "through two relays");
    await attachedTo(routes.lower, sibling);
    await promoted.sql(inserts(3));
    await expectSameTables(sibling, promoted);
  });

  test.each(ROUTES)("is served from exactly its gtid_slave_pos, and from nowhere near it, %s", async (route) => {
    await seedSibling(APPLIED);
    await routes.attach(sibling, route);
    await expectSameTables(sibling, promoted);
    for (const gtids of ["0-1-9", "0-1-11"]) {
      await seedSibling(gtids);
      expect((await routes.refusal(sibling, route)).code).toBe(1236);
    }
  });

  test("waits while the source is out of reach, and is then served", async () => {
    routes.link.pointAt(undefined);
    routes.link.cut();
    await sourceState(routes.upper, "waiting");
    await seedSibling(APPLIED);
    await routes.attach(sibling, "through the mirror");
    await attachedTo(routes.upper, sibling);
    routes.link.pointAt(promoted);
    await expectSameTables(sibling, promoted);
  });
});
