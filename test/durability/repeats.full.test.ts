/** What a new timeline takes for a repeat. All that is acknowledged must reach the replicas. */

import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { DumpFlag, EventType, flavourOf } from "@binrelay/protocol/binlog";
import { encodeDump } from "@binrelay/protocol/wire";
import { expect, test } from "vitest";
import { resetTo } from "../checks/routes.ts";
import { dump } from "../clients/dump-client.ts";
import {
  caughtUp,
  describeEach,
  eventually,
  MARIADB_KINDS,
  NEWEST_MYSQL,
  replicaStatus,
  replicateFrom,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import {
  CREATE_ORDERS,
  fatalError,
  globalStatus,
  INSERT_ORDER,
  SHOP,
  semisyncAttached,
  WITH_SHOP_FEED,
} from "../replication/support.ts";
import { expectVerified, sourceSays } from "./support.ts";
import { accept, expectOrders, insertOrders, orders, PROMOTE, startReplicas } from "./topology.ts";

const SEMISYNC = `SET GLOBAL rpl_semi_sync_master_wait_point = AFTER_SYNC,
  GLOBAL rpl_semi_sync_master_timeout = 3600000, GLOBAL rpl_semi_sync_master_enabled = ON`;

/** Ends with the primary dead and everything level. The standby is not yet promoted. */
async function untilFailure(kind, { standbyArgs = [], onStandby = "DO 0", onPrimary = insertOrders(20) } = {}) {
  const [primary, standby] = await Promise.all([startServer(kind), startServer(kind, ["--read-only", ...standbyArgs])]);
  const config = { ...WITH_SHOP_FEED, source: { plugins: ["semisync"] } };
  const relay = await startRelay({ source: [primary, standby], config });
  const replicas = await startReplicas(primary, relay);
  await standby.sql(onStandby);
  await replicateFrom(standby, primary);
  await primary.sql(`${CREATE_ORDERS}; ${onPrimary}`);
  await expectOrders([standby, ...replicas.all], await orders(primary));
  await primary.kill();
  return { primary, standby, relay, ...replicas };
}

describeEach(MARIADB_KINDS, "after RESET MASTER at promotion", (kind) => {
  test("replicas get every acknowledged commit, also through a restart and a relay below", async () => {
    const { standby, relay, control, ofMirror, all } = await untilFailure(kind);
    const lower = await startRelay({ source: relay });
    // One that first connects after the promotion begins with the new timeline.
    await eventually(async () => expect((await lower.status()).mirror.end).toEqual((await relay.status()).mirror.end));
    await replicateFrom(ofMirror, lower);
    await standby.sql(`STOP SLAVE; RESET SLAVE ALL; RESET MASTER; ${SEMISYNC}; SET GLOBAL read_only = OFF`);
    await replicateFrom(control, standby);
    await semisyncAttached(standby);
    await eventually(async () => {
      const { Master_Log_File: file, Read_Master_Log_Pos: offset } = await replicaStatus(control);
      expect({ file, offset }).toEqual(await standby.position());
    });

    await standby.sql(`${insertOrders(5)} FLUSH BINARY LOGS; ${insertOrders(5)}`);
    await expectOrders(all, await orders(standby));
    await relay.restart();
    await standby.sql(insertOrders(20));
    await expectOrders(all, await orders(standby));
    expect(await orders(control)).toHaveLength(50);
    expect(await globalStatus(standby, "Rpl_semi_sync_master_no_tx")).toBe("0");
    for (const each of [relay, lower]) await expectVerified(each);
    expect(`${relay.log()}${lower.log()}`).not.toMatch(/error 1236/i);
  });
});

describeEach(["mariadb-10.11"], "a new timeline", (kind) => {
  test("has all that the source wrote after RESET MASTER, though the relay came late", async () => {
    const { standby, relay, ofMirror, ofFeed } = await untilFailure(kind);
    await relay.stop();
    await standby.sql(`${PROMOTE}; RESET MASTER; ${insertOrders(5)} FLUSH BINARY LOGS; ${insertOrders(25)}`);
    await relay.restart();
    await expectOrders([ofMirror, ofFeed], await orders(standby));
    await expectVerified(relay);
  });

  test("repeats each domain up to its own takeover, and passes on low sequence numbers after it", async () => {
    const inDomain = (domain, sql) => `SET gtid_domain_id = ${domain}; ${sql}`;
    const { standby, relay, control, all } = await untilFailure(kind, {
      onPrimary: [0, 1, 0, 2, 1].map((domain) => inDomain(domain, insertOrders(4))).join(""),
      standbyArgs: ["--max-binlog-size=4096"],
    });
    await replicateFrom(control, standby);
    await standby.sql(PROMOTE);
    await standby.sql(`${inDomain(1, `SET gtid_seq_no = 2; ${insertOrders(2)}`)} ${inDomain(3, INSERT_ORDER)}`);
    await standby.sql(`FLUSH BINARY LOGS; ${inDomain(0, `SET gtid_seq_no = 1; ${INSERT_ORDER}`)}`);
    await expectOrders(all, await orders(standby));
    await expectVerified(relay);
  });

  test("follows a standby without log_slave_updates", async () => {
    const { standby, control, all } = await untilFailure(kind, { standbyArgs: ["--log-slave-updates=0"] });
    await standby.sql(`${PROMOTE}; ${insertOrders(3)}`);
    await replicateFrom(control, standby);
    await expectOrders(all, await orders(standby));
  });

  test("is refused before any acknowledgement if the standby wrote before it caught up, until accepted", async () => {
    const { standby, relay, control, all } = await untilFailure(kind, { onStandby: "CREATE DATABASE errant" });
    await standby.sql(`${SEMISYNC}; ${PROMOTE}`);
    const commit = (await standby.session()).sql(INSERT_ORDER);
    await sourceSays(relay, "refused", /from 0-\d+-1, .* before it had caught up.*binrelay source accept/);
    expect(await globalStatus(standby, "Rpl_semi_sync_master_yes_tx")).toBe("0");

    expect(await accept(relay)).toMatch(/Replicas +carry on[\s\S]*no replica is sent them/);
    await commit;
    await replicateFrom(control, standby);
    await expectOrders(all, await orders(standby));
    for (const replica of all) expect(await replica.sql("SHOW DATABASES LIKE 'errant'")).toEqual([]);
  });

  test("is refused if a former source returns with GTIDs that it has given before", async () => {
    const { primary, standby, relay, ofMirror } = await untilFailure(kind);
    await standby.sql(`${PROMOTE}; ${INSERT_ORDER}`);
    await relay.caughtUp(standby);
    await relay.stop();
    const [gtids, held] = [await standby.gtids(), await orders(standby)];
    await standby.kill();
    await primary.restart();
    await primary.sql(`SET GLOBAL gtid_slave_pos = '${gtids}'; RESET MASTER; ${insertOrders(5)}`);
    await relay.restart();
    await sourceSays(relay, "refused", /gave stored GTIDs to other transactions/);
    await expectOrders([ofMirror], held);
  });

  test.each(["before", "after"])(
    "has all that a former source numbers anew, %s the relay comes, though the old GTIDs are too old to compare",
    async (when) => {
      const [former, primary] = await Promise.all([startServer(kind), startServer(kind)]);
      await replicateFrom(primary, former);
      await former.sql(`${CREATE_ORDERS}; ${insertOrders(20)}`);
      await caughtUp(primary, former);
      await primary.sql(`${PROMOTE}; FLUSH BINARY LOGS`);
      await former.sql("SET GLOBAL read_only = ON; SET GLOBAL gtid_slave_pos = @@gtid_binlog_pos");
      await replicateFrom(former, primary);
      const config = { ...WITH_SHOP_FEED, source: { from: "current" } };
      const relay = await startRelay({ source: [primary, former], config });
      await relay.caughtUp(primary);
      const [lower, replica] = await Promise.all([startRelay({ source: relay }), startServer(kind)]);
      await primary.sql(INSERT_ORDER);
      await Promise.all([caughtUp(former, primary), relay.caughtUp(primary), lower.caughtUp(primary)]);
      const [takeover, old] = [await primary.gtids(), await orders(primary)];
      await primary.kill();

      if (when === "before") await relay.stop();
      await former.sql("STOP SLAVE; RESET SLAVE ALL; RESET MASTER; SET GLOBAL read_only = OFF");
      if (when === "after") await relay.waitForLog("opening timeline 2");
      await former.sql(insertOrders(2));
      const [midway, first] = [await former.gtids(), await orders(former)];
      await former.sql(insertOrders(25));
      if (when === "before") await relay.restart();
      const all = await orders(former);
      for (const each of [relay, lower]) await each.caughtUp(former);
      for (const [from, login] of [[relay], [relay, SHOP], [lower]]) {
        for (const [gtids, held] of [
          [takeover, old],
          [midway, first],
        ]) {
          await resetTo(replica, gtids);
          await replica.sql(`SET sql_log_bin = 0; ${CREATE_ORDERS}; SET sql_log_bin = 1`);
          await replicateFrom(replica, from, login);
          await expectOrders(
            [replica],
            all.filter((note) => !held.includes(note)),
          );
        }
      }
      await expectVerified(relay);
    },
  );

  test("is followed back to a former source that has caught up", async () => {
    const { primary, standby, relay, control, all } = await untilFailure(kind);
    await standby.sql(`${PROMOTE}; ${insertOrders(2)}`);
    await relay.caughtUp(standby);
    await primary.restart(["--read-only"]);
    await primary.sql("SET GLOBAL gtid_slave_pos = @@gtid_binlog_pos");
    await replicateFrom(primary, relay);
    await caughtUp(primary, standby);
    await standby.kill();
    await primary.sql(`${PROMOTE}; ${insertOrders(2)}`);
    await replicateFrom(control, primary);
    await expectOrders(all, await orders(primary));
  });

  test("that the first release stored keeps its counts, and loses nothing from then on", async () => {
    const { standby, relay, ofMirror, ofFeed } = await untilFailure(kind);
    await standby.sql(`${PROMOTE}; ${INSERT_ORDER}`);
    await relay.caughtUp(standby);
    await relay.stop();
    rmSync(join(relay.dataDir, "mirror", "0002", "continuity.json"));
    await relay.restart();
    await standby.sql(`SET gtid_domain_id = 0, gtid_seq_no = 3; ${insertOrders(30)}`);
    await expectOrders([ofMirror, ofFeed], await orders(standby));
  });
});

describeEach([NEWEST_MYSQL], "a standby that has given the old source's GTIDs to its own transactions", (kind) => {
  test("is refused", async () => {
    const [primary, clone] = await Promise.all([startServer(kind), startServer(kind)]);
    await primary.sql(`${CREATE_ORDERS}; ${insertOrders(3)}`);
    const relay = await startRelay({ source: primary });
    await relay.caughtUp(primary);
    await primary.kill();
    await clone.kill();
    cpSync(join(primary.dataDir, "auto.cnf"), join(clone.dataDir, "auto.cnf"));
    await clone.restart();
    await clone.sql(`${CREATE_ORDERS}; ${insertOrders(5)}`);
    await relay.restart({ source: clone });
    await sourceSays(relay, "refused", /gave stored GTIDs to other transactions/);
  });
});

describeEach(["mariadb-10.11", NEWEST_MYSQL], "a standby's position from before it took over", (kind) => {
  test("is served by the mirror as by the standby, and refused by a feed", async () => {
    const [primary, standby, replica] = await Promise.all([
      startServer(kind),
      startServer(kind, ["--read-only", `--log-bin=${tempDir()}/standby`]),
      startServer(kind),
    ]);
    const relay = await startRelay({ source: [primary, standby], config: WITH_SHOP_FEED });
    await replicateFrom(standby, primary);
    await primary.sql(CREATE_ORDERS);
    await caughtUp(standby, primary);
    const [early, earlyGtids] = [await standby.position(), await standby.gtids()];
    await primary.sql(insertOrders(2));
    await Promise.all([caughtUp(standby, primary), relay.caughtUp(primary)]);
    await primary.kill();
    const takeover = await standby.position();
    await standby.sql(`${PROMOTE}; ${insertOrders(3)}`);
    await relay.caughtUp(standby);

    await replica.sql(`SET sql_log_bin = 0; ${CREATE_ORDERS}`);
    await replicateFrom(replica, relay, { ...SHOP, position: early });
    expect(await fatalError(replica)).toEqual({ code: 1236, message: expect.stringContaining("before that server") });
    await replicateFrom(replica, relay, { ...SHOP, position: takeover });
    await eventually(async () => expect(await orders(replica)).toHaveLength(3));
    await replica.sql("STOP SLAVE; TRUNCATE shop.orders; RESET MASTER");
    await replicateFrom(replica, relay, { position: early });
    await expectOrders([replica], await orders(standby));

    if (replica.flavour !== "mysql") return;
    const mysql = flavourOf("mysql");
    const gtidSet = mysql.encodeGtidList(mysql.parseGtids(earlyGtids));
    const command = encodeDump({ serverId: 0, flags: DumpFlag.nonBlocking, ...early, gtidSet });
    const commits = async (from) =>
      (await dump(from, ["SET @master_binlog_checksum = 'CRC32'"], command)).filter(
        ({ payload }) => payload[5] === EventType.Xid,
      ).length;
    expect([await commits(standby), await commits(relay)]).toEqual([5, 5]);
  });
});
