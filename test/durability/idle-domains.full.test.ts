/** A position of a promoted standby lacks a domain that it never logged. Nothing that takes one may send those rows. */

import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  binrelay,
  CHECKOUT,
  caughtUp,
  describeEach,
  eventually,
  freePort,
  replicateFrom,
  startRelay,
  tempDir,
} from "../harness/index.ts";
import {
  fatalError,
  SHOP,
  sourceState,
  startRelayAs,
  WITH_FEED_AND_ADMINS,
  WITH_SHOP_FEED,
} from "../replication/support.ts";
import { delivered, eventsIn, FULL, toFiles } from "../streams/support.ts";
import { dumpOf, refuseAfter, seed, startWithTables } from "./dumps.ts";
import { accept, expectOrders, insertOrders, orders, PROMOTE } from "./topology.ts";

const BREAKS = { code: 1236, message: expect.stringContaining("history breaks") };

function notesIn(folder, notes) {
  const files = readdirSync(folder).map((file) => readFileSync(join(folder, file), "latin1"));
  return notes.filter((note) => files.some((bytes) => bytes.includes(note)));
}

for (const [how, standbyArgs, reset] of [
  ["with RESET MASTER", [], "RESET MASTER;"],
  ["without log_slave_updates", ["--log-slave-updates=OFF"], ""],
]) {
  describeEach(["mariadb-10.11"], `a position of a standby that was promoted ${how}`, (kind) => {
    let standby, replica, dump, later, relays, belowFeed;

    beforeAll(async () => {
      let primary;
      [primary, standby, replica] = await Promise.all(
        [FULL, [...FULL, "--read-only", ...standbyArgs], []].map((args) => startWithTables(kind, args)),
      );
      const upper = await startRelay({ source: [primary, standby] });
      const feeding = await startRelay({ source: [primary, standby], config: WITH_SHOP_FEED });
      const ofFeed = await startRelayAs(SHOP, feeding);
      await replicateFrom(standby, upper);
      await primary.sql(`SET gtid_domain_id = 1; ${insertOrders(3)} SET gtid_domain_id = 0; ${insertOrders(20)}`);
      await expectOrders([standby], await orders(primary));
      await feeding.caughtUp(primary);
      await primary.kill();
      await standby.sql(`STOP SLAVE; RESET SLAVE ALL; ${reset} SET GLOBAL read_only = OFF; ${insertOrders(5)}`);
      dump = await dumpOf(standby);
      await standby.sql(insertOrders(2));
      later = (await orders(standby)).filter((note) => !dump.notes.includes(note));
      await upper.caughtUp(standby);
      relays = { upper, lower: await startRelay({ source: upper }) };
      await relays.lower.caughtUp(standby);
      await feeding.caughtUp(standby);
      belowFeed = {
        "from before": ofFeed,
        "begun later": await startRelayAs(SHOP, feeding),
        "a tier further down": await startRelay({ source: ofFeed }),
      };
    });

    test.each(["from before", "begun later", "a tier further down"])(
      "gives a replica only what followed at a relay below a feed, %s",
      async (name) => {
        const relay = belowFeed[name];
        await eventually(async () =>
          expect(await relay.sql("SELECT BINRELAY_TAKEOVERS() AS t")).not.toEqual([{ t: "[]" }]),
        );
        await seed(replica, dump, relay, "GTID");
        await expectOrders([replica], await orders(standby));
      },
    );

    test("does so too after that relay has restarted without its source", async () => {
      const relay = belowFeed["from before"];
      await relay.restart({ source: { host: relay.host, port: await freePort() } });
      await seed(replica, dump, relay, "GTID");
      await expectOrders([replica], await orders(standby));
    });

    test.each(["the source", "upper", "lower"])("gives a replica of %s only what followed", async (name) => {
      await seed(replica, dump, relays[name] ?? standby, "GTID");
      await expectOrders([replica], await orders(standby));
    });

    test.each(["upper", "lower"])("starts a feed, a stream and an export at %s just there", async (name) => {
      const [relay, lines, output] = [relays[name], tempDir(), join(tempDir(), "replay")];
      const feeds = { shop: { ...WITH_SHOP_FEED.feeds.shop, from: dump.gtids } };
      await relay.restart({
        config: { ...WITH_SHOP_FEED, feeds, streams: { s: { from: dump.gtids, to: toFiles(lines) } } },
      });
      await delivered(relay, standby);
      expect(
        eventsIn(lines)
          .map(({ value }) => value.after.note)
          .sort(),
      ).toEqual(later);

      await seed(replica, dump, relay, "GTID", SHOP);
      await expectOrders([replica], await orders(standby));
      expect(notesIn(join(relay.dataDir, "feeds", "shop"), await orders(standby))).toEqual(later);

      const ran = await binrelay(["export", "--data-dir", relay.dataDir, "--from", dump.gtids, "--output", output]);
      expect(ran.code, ran.output).toBe(0);
      expect(notesIn(output, await orders(standby))).toEqual(later);
    });

    test("passes on the domain's new rows once it wakes, each once, also through a restart", async () => {
      const lines = tempDir();
      const { upper, lower } = relays;
      await lower.restart({ config: { streams: { woken: { from: dump.gtids, to: toFiles(lines) } } } });
      for (const domain of [0, 1, 0]) {
        await standby.sql(`SET gtid_domain_id = ${domain}; ${insertOrders(2)}`);
        await delivered(lower, standby, "woken");
        await lower.restart();
      }
      await delivered(lower, standby, "woken");
      const all = await orders(standby);
      const streamed = eventsIn(lines).map(({ value }) => value.after.note);
      expect(streamed.sort()).toEqual(all.filter((note) => !dump.notes.includes(note)));
      for (const upstream of [standby, upper, lower]) {
        await seed(replica, dump, upstream, "GTID");
        await expectOrders([replica], all);
      }
    });
  });
}

describeEach(["mariadb-10.11"], "the idle domains of a takeover", (kind) => {
  const UNLOGGED = ["--read-only", "--log-slave-updates=OFF"];
  const RESET = "RESET MASTER; SET GLOBAL gtid_slave_pos = '';";
  const inDomain1 = (count) => `SET gtid_domain_id = 1; ${insertOrders(count)} SET gtid_domain_id = 0;`;
  const startAll = (...args) => Promise.all(args.map((each) => startWithTables(kind, each)));
  const takeovers = async (relay) => JSON.parse(await relay.value("SELECT BINRELAY_TAKEOVERS()"));

  /** The relay below asks for the takeovers as it connects. */
  async function purgeAbove(feeding, lower, source) {
    await source.sql(insertOrders(2));
    await feeding.caughtUp(source);
    const { file } = await source.position();
    await eventually(() => feeding.sql(`PURGE BINARY LOGS TO '${file}'`));
    await lower.restart();
    await sourceState(lower, "streaming");
  }

  async function expectEachRowOnce(replica, dump, source, routes) {
    for (const [endpoint, login] of routes) {
      await seed(replica, dump, endpoint, "GTID", login);
      await expectOrders([replica], await orders(source));
    }
  }

  test("are still sent to a replica of the former source, once the mirror above has purged the takeover", async () => {
    const [primary, standby, replica] = await startAll([], ["--read-only"], []);
    const feeding = await startRelay({ source: [primary, standby], config: WITH_FEED_AND_ADMINS });
    const lower = await startRelayAs(SHOP, feeding);
    await replicateFrom(standby, primary);
    await primary.sql(insertOrders(20));
    const dump = await dumpOf(primary);
    await primary.sql(inDomain1(3));
    await expectEachRowOnce(replica, dump, primary, [[primary]]);
    await Promise.all([caughtUp(standby, primary), feeding.caughtUp(primary)]);
    await primary.kill();
    await standby.sql(`STOP SLAVE; RESET SLAVE ALL; RESET MASTER; SET GLOBAL read_only = OFF; ${insertOrders(5)}`);
    await eventually(async () => expect(await takeovers(lower)).toHaveLength(1));

    await standby.sql("FLUSH BINARY LOGS");
    await purgeAbove(feeding, lower, standby);
    await expectEachRowOnce(replica, dump, standby, [[lower], [feeding, SHOP]]);
  });

  test("are those of the latest takeover, after two and a purge", async () => {
    const [primary, second, third, replica] = await startAll([], ["--read-only"], UNLOGGED, []);
    const feeding = await startRelay({ source: [primary, second, third], config: WITH_FEED_AND_ADMINS });
    const lower = await startRelayAs(SHOP, feeding);
    await Promise.all([replicateFrom(second, primary), replicateFrom(third, feeding)]);
    await primary.sql(`${inDomain1(3)} ${insertOrders(5)}`);
    await expectOrders([second, third], await orders(primary));
    await primary.kill();
    const domain0 = (await second.value("SELECT @@gtid_binlog_state")).split(",").find((gtid) => gtid.startsWith("0-"));
    await second.sql(`STOP SLAVE; RESET SLAVE ALL; RESET MASTER; SET GLOBAL gtid_binlog_state = '${domain0}';
      SET GLOBAL read_only = OFF; ${insertOrders(2)}`);
    await feeding.caughtUp(second);
    await second.sql(`SET gtid_domain_id = 1; SET gtid_seq_no = 4; ${inDomain1(2)} ${insertOrders(2)}`);
    await expectOrders([third], await orders(second));
    await second.kill();
    await third.sql(`${PROMOTE}; ${insertOrders(2)}`);
    const dump = await dumpOf(third);
    await eventually(async () => expect(await takeovers(lower)).toHaveLength(2));

    await purgeAbove(feeding, lower, third);
    await expectEachRowOnce(replica, dump, third, [[third], [lower], [feeding, SHOP]]);
  });

  const mirrored = async (relay, source) => {
    const end = await source.position();
    await eventually(async () => expect((await relay.status()).mirror.end).toMatchObject(end));
  };

  /** A standby takes over and is dumped. */
  async function takeOver(config = WITH_FEED_AND_ADMINS, first = "") {
    const [primary, standby, replica] = await startAll([], UNLOGGED, []);
    const relay = await startRelay({ source: [primary, standby], config });
    await replicateFrom(standby, primary);
    await primary.sql(`${first} ${inDomain1(3)} ${insertOrders(20)}`);
    await expectOrders([standby], await orders(primary));
    await mirrored(relay, primary);
    await primary.kill();
    await standby.sql(`${PROMOTE}; ${insertOrders(5)}`);
    const dump = await dumpOf(standby);
    await standby.sql(insertOrders(2));
    await expectEachRowOnce(replica, dump, standby, [[standby]]);
    await replica.sql("STOP SLAVE");
    await mirrored(relay, standby);
    return { standby, replica, relay, dump };
  }

  /** Purges all but the source's current file on `server`, which is that source or a relay. */
  async function purge(server, source) {
    const { file } = await source.position();
    await eventually(async () => {
      await server.sql(`PURGE BINARY LOGS TO '${file}'`);
      expect((await server.sql("SHOW BINARY LOGS"))[0].Log_name).toBe(file);
    });
  }

  async function deleteDomain1({ standby, relay }) {
    await standby.sql(`${inDomain1(1)} FLUSH BINARY LOGS; ${insertOrders(1)}`);
    await mirrored(relay, standby);
    await purge(standby, standby);
    await standby.sql(`FLUSH BINARY LOGS DELETE_DOMAIN_ID = (1); ${insertOrders(2)}`);
    await mirrored(relay, standby);
  }

  /** After a takeover and `before`, `change` makes the relay refuse the new source, and the operator accepts it. */
  async function breakAfterTakeover(change, before?) {
    const { standby, replica, relay, dump } = await takeOver();
    await before?.({ standby, relay });
    const atBreak = await dumpOf(standby);
    await refuseAfter(relay, () => change(standby));
    await accept(relay);
    await relay.caughtUp(standby);
    return { standby, replica, relay, dump, atBreak };
  }

  test("count for a position from before a later break", async () => {
    const { replica, relay, dump, atBreak } = await breakAfterTakeover(async (standby) => {
      await standby.sql(insertOrders(4));
      const state = await standby.value("SELECT @@gtid_binlog_state");
      await standby.sql(`RESET MASTER; SET GLOBAL gtid_binlog_state = '${state}'; ${insertOrders(2)}`);
    });
    await seed(replica, dump, relay, "GTID");
    expect(await fatalError(replica)).toEqual(BREAKS);
    await expectOrders([replica], atBreak.notes);

    const output = join(tempDir(), "replay");
    const span = ["--from", dump.gtids, "--before-gtid", atBreak.gtids];
    const ran = await binrelay(["export", "--data-dir", relay.dataDir, ...span, "--output", output]);
    expect(ran.code, ran.output).toBe(0);
    const exported = notesIn(output, atBreak.notes);
    expect(exported).toHaveLength(1);
    expect(dump.notes).not.toContain(exported[0]);
  });

  test("do not count after the break, and a replica that stands at the break is still known", async () => {
    let fresh;
    const { standby, replica, relay, atBreak } = await breakAfterTakeover(async (standby) => {
      await standby.sql(`${RESET} ${insertOrders(2)}`);
      fresh = await dumpOf(standby);
      await standby.sql(`${inDomain1(5)} ${insertOrders(40)}`);
    });
    await expectEachRowOnce(replica, fresh, standby, [[standby], [relay]]);
    await seed(replica, atBreak, relay, "GTID");
    expect(await fatalError(replica)).toEqual(BREAKS);
    expect(await orders(replica)).toEqual(atBreak.notes);
  });

  test("do not make up for rows that were purged after the break", async () => {
    const { standby, replica, relay } = await breakAfterTakeover((source) => source.sql(`${RESET} ${insertOrders(2)}`));
    const dump = await dumpOf(standby);
    await standby.sql(`${inDomain1(2)} FLUSH BINARY LOGS; ${insertOrders(3)}`);
    await relay.caughtUp(standby);
    for (const server of [standby, relay]) {
      await purge(server, standby);
      await seed(replica, dump, server, "GTID");
      expect((await fatalError(replica)).code).toBe(1236);
      expect(await orders(replica)).toEqual(dump.notes);
    }
  });

  test("do not count once they are deleted, and used anew", async () => {
    const { standby, replica, relay, dump } = await takeOver();
    await deleteDomain1({ standby, relay });
    const later = await dumpOf(standby);
    for (const writes of [`${inDomain1(2)} FLUSH BINARY LOGS;`, insertOrders(2)]) {
      await standby.sql(writes);
      await relay.caughtUp(standby);
      await expectEachRowOnce(replica, later, standby, [[standby], [relay], [relay, SHOP]]);
    }
    await expectEachRowOnce(replica, dump, standby, [[relay], [relay, SHOP]]);
  });

  test("do not hide, once they are deleted, that a replica stands at a break", async () => {
    const reset = (source) => source.sql(`${RESET} ${insertOrders(40)}`);
    const { replica, relay, atBreak } = await breakAfterTakeover(reset, deleteDomain1);
    await seed(replica, atBreak, relay, "GTID");
    expect(await fatalError(replica)).toEqual(BREAKS);
    expect(await orders(replica)).toEqual(atBreak.notes);
  });

  test.for(["the takeover", "their deletion"])("are not sent again by a feed that is behind %s", async (behind) => {
    const flag = join(tempDir(), "held");
    writeFileSync(flag, "");
    const plugins = [{ [join(CHECKOUT, "test/feeds/troubled.js")]: { way: "fail", while: flag } }];
    const trouble = "CREATE TABLE shop.trouble (id INT); INSERT INTO shop.trouble VALUES (1);";
    const config = { ...WITH_FEED_AND_ADMINS, feeds: { shop: { plugins } } };
    const { standby, replica, relay } = await takeOver(config, behind === "the takeover" ? trouble : "");
    if (behind === "their deletion") {
      await standby.sql(trouble);
      await deleteDomain1({ standby, relay });
    }
    const dump = await dumpOf(standby);
    await standby.sql(insertOrders(2));
    await mirrored(relay, standby);
    await expectEachRowOnce(replica, dump, standby, [[standby]]);
    await seed(replica, dump, relay, "GTID", SHOP);
    await relay.waitForLog(`replica ${replica.serverId} `);
    rmSync(flag);
    await expectOrders([replica], await orders(standby));
  });

  test("count for a dump from before the promotion, though another domain followed it", async () => {
    const [primary, standby, replica] = await startAll([], ["--read-only"], []);
    const relay = await startRelay({ source: [primary, standby] });
    await replicateFrom(standby, primary);
    await primary.sql(`${inDomain1(3)} ${insertOrders(5)}`);
    await caughtUp(standby, primary);
    await standby.sql("STOP SLAVE; RESET MASTER; START SLAVE");
    await primary.sql(insertOrders(15));
    await expectOrders([standby], await orders(primary));
    const dump = { ...(await dumpOf(standby)), gtids: await standby.value("SELECT @@gtid_binlog_pos") };
    await primary.sql(`SET gtid_domain_id = 2; ${insertOrders(2)}`);
    await Promise.all([expectOrders([standby], await orders(primary)), relay.caughtUp(primary)]);
    await primary.kill();
    await standby.sql(`${PROMOTE}; ${insertOrders(5)}`);
    await relay.caughtUp(standby);
    await expectEachRowOnce(replica, dump, standby, [[standby], [relay]]);
  });
});
