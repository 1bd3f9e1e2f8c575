/** A dump of a source that has logged no GTID yet has the position of an empty server. Neither may end up wrong. */

import { expect, test } from "vitest";
import {
  describeEach,
  eventually,
  MARIADB_KINDS,
  REPL,
  replicateFrom,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { fatalError, SHOP, WITH_SHOP_FEED } from "../replication/support.ts";
import { seed } from "../seed/support.ts";
import { expectOrders, insertOrders, orders, PROMOTE } from "./topology.ts";

/** Without a key, so that rows which arrive twice cause no error. */
const CREATE_KEYLESS = "CREATE DATABASE shop; CREATE TABLE shop.orders (note TEXT)";
const UNLOGGED = `SET sql_log_bin = 0; ${CREATE_KEYLESS}; SET sql_log_bin = 1`;

/** Makes the replica a new one that holds `rows`, or with undefined not even the table. */
async function load(replica, rows) {
  await replica.sql("STOP SLAVE; RESET SLAVE; DROP DATABASE IF EXISTS shop");
  if (rows) await replica.sql(CREATE_KEYLESS);
  for (const note of rows ?? []) await replica.sql("INSERT INTO shop.orders VALUES (?)", [note]);
  await replica.sql("RESET MASTER; SET GLOBAL gtid_slave_pos = ''");
}

async function failOver(kind, { create, standbyArgs = [], promote = PROMOTE, beforePromotion }) {
  const [primary, standby, replica] = await Promise.all(
    [[], ["--read-only", ...standbyArgs], []].map((args) => startServer(kind, args)),
  );
  const relay = await startRelay({ source: [primary, standby], config: WITH_SHOP_FEED });
  const lower = await startRelay({ source: relay });
  if (create === UNLOGGED) await standby.sql(create);
  await primary.sql(create);
  await primary.sql(insertOrders(5));
  await replicateFrom(standby, primary);
  const dumped = await orders(primary);
  await expectOrders([standby], dumped);
  await lower.caughtUp(primary);
  await primary.kill();
  await beforePromotion?.({ replica, relay, dumped });
  await standby.sql(promote);
  await eventually(async () => (await lower.status()).mirror.timeline === 2);
  const routes = [[relay], [relay, SHOP], [lower]];
  return { standby, replica, relay, dumped, routes };
}

describeEach(MARIADB_KINDS, "a replica with an empty position, after a source took over without a GTID", (kind) => {
  test.each([
    ["no log_slave_updates", { standbyArgs: ["--log-slave-updates=OFF"] }],
    ["RESET MASTER", { promote: `STOP SLAVE; RESET MASTER; ${PROMOTE}` }],
  ])("is refused until it says what it holds, after %s", async (_, how) => {
    const { standby, replica, relay, dumped, routes } = await failOver(kind, { ...how, create: UNLOGGED });
    const refusal = async (endpoint, login) => {
      await load(replica, dumped);
      await replicateFrom(replica, endpoint, login);
      const { code, message } = await fatalError(replica);
      expect([code, await orders(replica)]).toEqual([1236, dumped]);
      return message.match(/SET GLOBAL gtid_slave_pos = "[^"]*"/g);
    };
    for (const route of routes) expect(await refusal(...route)).toHaveLength(2);

    await standby.sql(insertOrders(3));
    await relay.restart();
    for (const [endpoint, login] of routes) {
      const [fromDump, fromBeginning] = await refusal(endpoint, login);
      await replica.sql(`STOP SLAVE; ${fromDump}; START SLAVE`);
      await expectOrders([replica], await orders(standby));

      await load(replica, []);
      await replica.sql(fromBeginning);
      await replicateFrom(replica, endpoint, login);
      await expectOrders([replica], await orders(standby));
    }
  });

  test("is told afterwards if it came before the relay had reached that source", async () => {
    const { replica } = await failOver(kind, {
      create: UNLOGGED,
      standbyArgs: ["--log-slave-updates=OFF"],
      async beforePromotion({ replica, relay, dumped }) {
        await load(replica, dumped);
        await replicateFrom(replica, relay);
        await eventually(async () => (await orders(replica)).length > dumped.length);
      },
    });
    expect(await fatalError(replica)).toEqual({ code: 1236, message: expect.stringContaining("must be seeded again") });
  });

  test("is sent a history that creates its tables, which leaves an empty server and a loaded one right", async () => {
    const how = { create: CREATE_KEYLESS, standbyArgs: ["--log-slave-updates=OFF"] };
    const { standby, replica, relay, dumped, routes } = await failOver(kind, how);
    expect(await seed({ relay, from: standby, to: replica, user: REPL.user })).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("logged no GTID since it took over"),
    });
    await standby.sql(insertOrders(3));
    for (const route of routes) {
      await load(replica, undefined);
      await replicateFrom(replica, ...route);
      await expectOrders([replica], await orders(standby));

      await load(replica, dumped);
      await replicateFrom(replica, ...route);
      await expectOrders([replica], await orders(standby));
    }
  });
});
