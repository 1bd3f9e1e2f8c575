/** A position of a promoted standby lacks a domain that it never logged. Nothing that takes one may send those rows. */

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { binrelay, describeEach, eventually, freePort, replicateFrom, startRelay, tempDir } from "../harness/index.ts";
import { SHOP, startRelayAs, WITH_SHOP_FEED } from "../replication/support.ts";
import { delivered, eventsIn, FULL, toFiles } from "../streams/support.ts";
import { dumpOf, seed, startWithTables } from "./dumps.ts";
import { expectOrders, insertOrders, orders } from "./topology.ts";

for (const [how, standbyArgs, reset] of [
  ["with RESET MASTER", [], "RESET MASTER;"],
  ["without log_slave_updates", ["--log-slave-updates=OFF"], ""],
]) {
  describeEach(["mariadb-10.11"], `a position of a standby that was promoted ${how}`, (kind) => {
    let standby, replica, dump, later, relays, belowFeed;

    async function notesIn(folder) {
      const files = readdirSync(folder).map((file) => readFileSync(join(folder, file), "latin1"));
      return (await orders(standby)).filter((note) => files.some((bytes) => bytes.includes(note)));
    }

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
      expect(await notesIn(join(relay.dataDir, "feeds", "shop"))).toEqual(later);

      const ran = await binrelay(["export", "--data-dir", relay.dataDir, "--from", dump.gtids, "--output", output]);
      expect(ran.code, ran.output).toBe(0);
      expect(await notesIn(output)).toEqual(later);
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
