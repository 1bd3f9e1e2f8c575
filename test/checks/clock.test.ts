/** A delayed replica times its delay by the source's clock, by every route. */

import { beforeAll, describe, expect, test } from "vitest";
import {
  available,
  caughtUp,
  clockShiftedBy,
  describeEach,
  eventually,
  replicaStatus,
  replicateFrom,
  startServer,
} from "../harness/index.ts";
import { CREATE_ORDERS } from "../replication/support.ts";
import { ROUTES, resetTo, startRoutes } from "./routes.ts";

const SLOW_SECONDS = 7200;
const DELAYED = { options: { MASTER_DELAY: 3600 } };

describe.runIf(available("libfaketime"))("with libfaketime", () =>
  describeEach(["mariadb-10.11", "mysql-5.7"], "a replica delayed by an hour, of a source two hours slow", suite),
);

function suite(kind) {
  let source, slower, replica, routes, seeded;

  async function seedReplica(gtids) {
    await resetTo(replica, gtids);
    await replica.sql(`SET sql_log_bin = 0; ${CREATE_ORDERS}; SET sql_log_bin = 1`);
  }

  async function expectHeldBack() {
    const hasTable = async () => (await replica.sql("SHOW TABLES FROM shop")).length === 1;
    await eventually(async () => (await replicaStatus(replica)).SQL_Remaining_Delay > 0 || !(await hasTable()));
    expect(await hasTable()).toBe(true);
    expect((await replicaStatus(replica)).SQL_Remaining_Delay).toSatisfy((left) => left > 3400 && left < 3605);
  }

  beforeAll(async () => {
    [source, slower, replica] = await Promise.all([
      startServer(kind, [], { env: await clockShiftedBy(-SLOW_SECONDS) }),
      startServer(kind, [], { env: await clockShiftedBy(-2 * SLOW_SECONDS) }),
      startServer(kind),
    ]);
    await source.sql(CREATE_ORDERS);
    seeded = await source.gtids();
    await source.sql("DROP TABLE shop.orders");
    routes = await startRoutes(source);
  });

  test.each(ROUTES)("holds back a DROP TABLE %s", async (route) => {
    await seedReplica(seeded);
    await routes.attach(replica, route, DELAYED);
    await expectHeldBack();
  });

  test("holds it back behind a relay that was restarted with the source out of reach", async () => {
    routes.link.pointAt(undefined);
    await routes.upper.restart();
    await seedReplica(seeded);
    await routes.attach(replica, "through the mirror", DELAYED);
    await expectHeldBack();
  });

  test("goes by the new source's clock after a failover", async () => {
    await replicateFrom(slower, source);
    await caughtUp(slower, source);
    await slower.sql("STOP SLAVE; SET sql_log_bin = 0; CREATE TABLE shop.orders (id INT); SET sql_log_bin = 1");
    await seedReplica(await source.gtids());
    await routes.attach(replica, "through two relays", DELAYED);
    await eventually(async () => (await replicaStatus(replica)).Slave_IO_Running === "Yes");
    await slower.sql("DROP TABLE shop.orders");
    routes.link.pointAt(slower);
    await expectHeldBack();
  });
}
