/** A dump of a source that has logged no GTID yet has the position of an empty server. Neither may end up wrong. */

import { expect, test } from "vitest";
import {
  binrelay,
  describeEach,
  eventually,
  MARIADB_KINDS,
  REPL,
  replicateFrom,
  startRelay,
  startServer,
} from "../harness/index.ts";
import { fatalError, SHOP, WITH_FEED_AND_ADMINS, WITH_SHOP_FEED } from "../replication/support.ts";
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

async function failOver(kind, { create, standbyArgs = [], promote = PROMOTE, beforePromotion, config, setUp }) {
  const [primary, standby, replica] = await Promise.all(
    [[], ["--read-only", ...standbyArgs], []].map((args) => startServer(kind, args)),
  );
  const relay = await startRelay({ source: [primary, standby], config: config ?? WITH_SHOP_FEED });
  const lower = await startRelay({ source: relay });
  await lower.caughtUp(primary);
  if (create === UNLOGGED) await standby.sql(create);
  await primary.sql(create);
  if (setUp) await primary.sql(setUp);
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

describeEach(["mariadb-10.11"], "a replica of a dump with an empty position", (kind) => {
  const how = { create: UNLOGGED, standbyArgs: ["--log-slave-updates=OFF"] };

  test("is refused by a feed that keeps what the mirror has purged", async () => {
    const { standby, replica, relay, dumped } = await failOver(kind, { ...how, config: WITH_FEED_AND_ADMINS });
    await standby.sql(`${insertOrders(3)} FLUSH BINARY LOGS; ${insertOrders(1)}`);
    await relay.caughtUp(standby);
    const { file } = await standby.position();
    await eventually(() => relay.sql(`PURGE BINARY LOGS TO '${file}'`));
    await load(replica, dumped);
    await replicateFrom(replica, relay, SHOP);
    const { message } = await fatalError(replica);
    await replica.sql(`STOP SLAVE; ${message.match(/SET GLOBAL gtid_slave_pos = "[^"]*"/)[0]}; START SLAVE`);
    await expectOrders([replica], await orders(standby));
  });

  test("is refused while the relay refuses a source that was reset", async () => {
    const [source, replica] = await Promise.all([startServer(kind), startServer(kind)]);
    const relay = await startRelay({ source, config: WITH_SHOP_FEED });
    await source.sql(`${UNLOGGED}; ${insertOrders(3)}`);
    await relay.caughtUp(source);
    await relay.stop();
    await source.restart();
    await source.sql("RESET MASTER");
    await relay.restart();
    await eventually(async () => (await relay.status()).source.state === "refused");
    const dumped = await orders(source);
    for (const login of [REPL, SHOP]) {
      await load(replica, dumped);
      await replicateFrom(replica, relay, login);
      expect((await fatalError(replica)).message).toContain("once the relay no longer refuses its source");
      expect(await orders(replica)).toEqual(dumped);
    }
    await load(replica, []);
    await replica.sql("SET GLOBAL gtid_slave_pos = '0-0-0'; START SLAVE");
    await expectOrders([replica], dumped);
  });

  test("is told of each position that it may have, after two such takeovers", async () => {
    const { standby, replica, relay, dumped } = await failOver(kind, how);
    const first = await standby.value("SELECT @@gtid_slave_pos");
    await standby.sql(insertOrders(3));
    const second = await standby.gtids();
    await relay.caughtUp(standby);
    const third = await startServer(kind, how.standbyArgs);
    await third.sql(UNLOGGED);
    await third.sql("SET GLOBAL gtid_slave_pos = '0-0-0'");
    await replicateFrom(third, relay);
    await expectOrders([third], await orders(standby));
    await third.sql(PROMOTE);
    await relay.restart({ source: third });
    await eventually(async () => (await relay.status()).mirror.timeline === 3);

    await load(replica, dumped);
    await replicateFrom(replica, relay);
    expect((await fatalError(replica)).message).toContain(`"${first}" or "${second}"`);
  });

  test("is told afterwards by a relay below that was behind when it came", async () => {
    const [primary, standby, replica] = await Promise.all(
      [[], ["--read-only", ...how.standbyArgs], []].map((args) => startServer(kind, args)),
    );
    const relay = await startRelay({ source: [primary, standby] });
    const lower = await startRelay({ source: relay, config: WITH_FEED_AND_ADMINS });
    await standby.sql(UNLOGGED);
    await primary.sql(`${UNLOGGED}; ${insertOrders(3)}`);
    await lower.caughtUp(primary);
    await lower.sql("STOP SLAVE");
    await primary.sql(insertOrders(2));
    await replicateFrom(standby, primary);
    const dumped = await orders(primary);
    await expectOrders([standby], dumped);
    await relay.caughtUp(primary);
    await primary.kill();
    await standby.sql(PROMOTE);
    await eventually(async () => (await relay.status()).mirror.timeline === 2);

    await load(replica, dumped);
    await replicateFrom(replica, lower);
    await eventually(async () => (await orders(replica)).length > dumped.length);
    await lower.sql("START SLAVE");
    expect(await fatalError(replica)).toEqual({ code: 1236, message: expect.stringContaining("must be seeded again") });
  });

  test("is told afterwards by a feed that was halted when it came", async () => {
    const { replica, relay } = await failOver(kind, {
      ...how,
      setUp: "CREATE DATABASE other; CREATE TABLE other.moved (id INT); RENAME TABLE other.moved TO shop.moved",
      async beforePromotion({ replica, relay, dumped }) {
        await load(replica, dumped);
        await replicateFrom(replica, relay, SHOP);
        await eventually(async () => (await replica.value("SELECT @@gtid_slave_pos")) !== "");
      },
    });
    await binrelay(["feed", "resume", "shop", "--drop", "--data-dir", relay.dataDir]);
    expect(await fatalError(replica)).toEqual({ code: 1236, message: expect.stringContaining("must be seeded again") });
  });

  test("is not taken for one if it came during an outage, after which the former source wrote", async () => {
    const [primary, standby, replica] = await Promise.all(
      [[], ["--read-only", ...how.standbyArgs], []].map((args) => startServer(kind, args)),
    );
    for (const server of [primary, standby, replica]) await server.sql(UNLOGGED);
    const relay = await startRelay({ source: [primary, standby], config: WITH_FEED_AND_ADMINS });
    await primary.sql(insertOrders(3));
    await relay.caughtUp(primary);
    await relay.sql("STOP SLAVE");
    await replicateFrom(replica, relay);
    await expectOrders([replica], await orders(primary));
    await relay.sql("START SLAVE");
    await primary.sql(`DO SLEEP(2); ${insertOrders(2)}`);
    await replicateFrom(standby, primary);
    await expectOrders([standby, replica], await orders(primary));
    await primary.kill();
    await standby.sql(`${PROMOTE}; ${insertOrders(2)}`);
    await expectOrders([replica], await orders(standby));
  });
});
