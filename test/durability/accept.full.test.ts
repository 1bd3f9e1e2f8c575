/** `binrelay source accept`: the stored log is kept, and no replica is left wrong in silence. */

import { expect, test } from "vitest";
import {
  binrelay,
  describeEach,
  eventually,
  isMariadb,
  NEWEST_MYSQL,
  replicateFrom,
  startRelay,
  startServer,
  tempDir,
} from "../harness/index.ts";
import { binlogNames, CREATE_ORDERS, fatalError, fingerprints, WITH_SHOP_FEED } from "../replication/support.ts";
import { expectVerified, sourceSays } from "./support.ts";
import { accept, expectOrders, insertOrders, orders, startReplicas } from "./topology.ts";

const BREAKS = { code: 1236, message: expect.stringContaining("history breaks") };

describeEach(["mariadb-10.11", NEWEST_MYSQL], "accepting a source", (kind) => {
  /** Runs `change` on a source that is level with its relay, while nothing is attached to it. */
  async function refusedAfter(change) {
    const primary = await startServer(kind);
    const relay = await startRelay({ source: primary, config: WITH_SHOP_FEED });
    const lower = await startRelay({ source: relay });
    const replicas = await startReplicas(primary, relay);
    await primary.sql(`${CREATE_ORDERS}; ${insertOrders(4)}`);
    const held = await orders(primary);
    await expectOrders(replicas.all, held);
    await lower.caughtUp(primary);
    await replicas.control.sql("STOP SLAVE");
    await relay.stop();
    const stored = fingerprints(relay.mirrorDir);
    await change(primary);
    await relay.restart();
    await sourceSays(relay, "refused", /binrelay source accept/);
    return { primary, relay, lower, held, stored, ...replicas };
  }

  test("that was reset, with its GTID state put back, lets every replica carry on", async () => {
    const { primary, relay, lower, stored, control, ofMirror, all } = await refusedAfter(async (source) => {
      const variable = isMariadb(kind) ? "gtid_binlog_state" : "gtid_purged";
      await source.sql(`RESET MASTER; SET GLOBAL ${variable} = '${await source.gtids()}'; ${insertOrders(2)}`);
    });
    await lower.stop();
    const proposal = JSON.parse(await accept(relay, "--dry-run", "--json"));
    expect(proposal).toMatchObject({ serverId: primary.serverId, timeline: 2, continues: true });
    const stale = await binrelay(["source", "accept", "--data-dir", relay.dataDir, "--id", "0123456789ab"]);
    expect(stale).toMatchObject({ code: 1, stderr: expect.stringContaining("nothing was accepted") });
    expect((await relay.status()).source.state).toBe("refused");

    expect(await accept(relay, "--id", proposal.id)).toContain("as timeline 2");
    await lower.restart();
    await replicateFrom(ofMirror, lower);
    await control.sql("START SLAVE");
    await primary.sql(insertOrders(2));
    await expectOrders(all, await orders(primary));
    expect(fingerprints(relay.mirrorDir)).toEqual(stored);
    await expectVerified(relay);
    const again = await binrelay(["source", "accept", "--data-dir", relay.dataDir]);
    expect(again).toMatchObject({ code: 1, stderr: expect.stringContaining("nothing to accept") });
  });

  test("that has reused its GTIDs stops the replicas and the relay below, and serves the new history", async () => {
    const { primary, relay, lower, held, stored, ofMirror, ofFeed } = await refusedAfter((source) =>
      source.sql(`DROP DATABASE shop; RESET MASTER; ${CREATE_ORDERS}; ${insertOrders(9)}`),
    );
    await eventually(async () => (await relay.status()).replicas.length === 3);
    expect(await accept(relay)).toMatch(/Replicas +get error 1236/);
    for (const replica of [ofMirror, ofFeed]) expect(await fatalError(replica)).toEqual(BREAKS);
    await ofFeed.sql("START SLAVE");
    await eventually(() => relay.log().split(`error 1236 to replica ${ofFeed.serverId}`).length === 3);
    await ofMirror.sql("START SLAVE");
    await eventually(() => relay.log().split(`error 1236 to replica ${ofMirror.serverId}`).length === 3);
    await expectOrders([ofMirror, ofFeed], held);

    await sourceSays(lower, "refused", /does not continue.*binrelay source accept/);
    await accept(lower);
    await ofMirror.sql("STOP SLAVE; DROP DATABASE shop; RESET SLAVE; RESET MASTER");
    if (isMariadb(kind)) await ofMirror.sql("SET GLOBAL gtid_slave_pos = ''");
    await relay.restart();
    await replicateFrom(ofMirror, lower);
    await primary.sql(insertOrders(1));
    await expectOrders([ofMirror], await orders(primary));
    expect(fingerprints(relay.mirrorDir)).toEqual(stored);
    await expectVerified(relay);

    const reused = (await primary.gtids()).replace(/(\d+-)?\d+$/, isMariadb(kind) ? "$14" : "4");
    const exporting = ["export", "--data-dir", relay.dataDir, "--output", tempDir(), "--before-gtid", reused];
    const advised = /may occur twice; give --from (\S+)/.exec((await binrelay(exporting)).stderr)?.[1];
    expect(advised).toMatch(/^2\//);
    expect((await binrelay([...exporting, "--from", advised])).stdout).toContain("Wrote 3 transactions");
  });

  test("that has purged what is needed gives replicas an error, as they get directly", async () => {
    const { primary, relay, held, control, ofMirror, ofFeed, all } = await refusedAfter(async (source) => {
      await source.sql(`${insertOrders(1)} FLUSH BINARY LOGS; ${insertOrders(1)}`);
      await eventually(async () => {
        await source.sql("PURGE BINARY LOGS TO ?", [(await source.position()).file]);
        return binlogNames(source.binlogDir).length === 1;
      });
    });
    await ofMirror.sql("STOP SLAVE");
    await accept(relay);
    await relay.caughtUp(primary);
    for (const replica of [control, ofMirror]) await replica.sql("START SLAVE");
    expect((await fatalError(control)).code).toBe(1236);
    for (const replica of [ofMirror, ofFeed]) expect(await fatalError(replica)).toEqual(BREAKS);
    await expectOrders(all, held);
  });
});
