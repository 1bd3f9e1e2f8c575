/** Kills, broken links, a full disk and damaged files. */

import { appendFileSync, readFileSync, rmSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  binrelay,
  describeEach,
  eventually,
  FIRST_POSITION,
  mustRun,
  NEWEST_MYSQL,
  replicateFrom,
  runClient,
  startProxy,
  startRelay,
  startServer,
  which,
} from "../harness/index.ts";
import {
  CREATE_ORDERS,
  eventsOf,
  expectExactMirror,
  expectSameTables,
  fatalError,
  globalStatus,
  INSERT_ORDER,
  SEMISYNC_PRIMARY,
  semisyncAttached,
} from "../replication/support.ts";
import { expectVerified, flipByte, sourceSays, surviveFaults } from "./support.ts";

describeEach(["mariadb-11.8", NEWEST_MYSQL], "under load", (kind) => {
  test("kills and links cut or frozen at any byte lose and repeat nothing in mirror, feed or replica", async () => {
    const round = ["kill", "cutSource", "cutReplica", "cutAcks"];
    const faults = [...round, "freezeSource", "freezeReplica", ...round];
    expect(await surviveFaults(kind, faults)).toBeGreaterThan(100);
  });
});

describeEach(["mariadb-10.11", NEWEST_MYSQL], "a source that goes silent just after a Rotate", (kind) => {
  test("does not stop a replica with a heartbeat for the file before", async () => {
    const [primary, replica] = await Promise.all([startServer(kind), startServer(kind, ["--slave-net-timeout=2"])]);
    const link = await startProxy(primary);
    const relay = await startRelay({
      source: link,
      config: { source: { timeout: "2m", tls: { mode: "disabled" } } },
    });
    await primary.sql(CREATE_ORDERS);
    await replicateFrom(replica, relay, { position: FIRST_POSITION });
    await expectSameTables(replica, primary);

    // Found by its body, which a checksum follows. A count of bytes would take in the relay's polls of the source too.
    const rotateBody = Buffer.from("\x04\0\0\0\0\0\0\0bin.000002");
    await Promise.all([link.freezePast(rotateBody, 4), primary.sql("FLUSH BINARY LOGS")]);
    // The replica times out, asks for the next file, and is kept waiting with heartbeats that name it.
    await eventually(async () => (await relay.status()).replicas.some((each) => !each.position && each.sentBytes > 0));
    link.thaw();
    await primary.sql(INSERT_ORDER);
    await expectSameTables(replica, primary);
  });
});

describeEach(["mariadb-10.11"], "a semi-sync relay", (kind) => {
  let primary, replica, relay;

  beforeAll(async () => {
    [primary, replica] = await Promise.all([startServer(kind, SEMISYNC_PRIMARY), startServer(kind)]);
    relay = await startRelay({ source: primary, flags: ["--semisync"] });
    await semisyncAttached(primary);
    await primary.sql(`${CREATE_ORDERS}; ${INSERT_ORDER}`);
  });

  const download = (file) => runClient("mariadb-binlog", ["--read-from-remote-server", file], { to: relay });

  test("keeps a second process out of its data directory, and starts at once after kill -9", async () => {
    const flags = ["--source", primary.url, "--listen", "127.0.0.1:0", "--data-dir", relay.dataDir];
    const second = await binrelay(["run", ...flags]);
    expect([second.code, second.stderr]).toEqual([1, expect.stringMatching(/another relay is running on/)]);
    await relay.kill();
    await relay.restart();
    expect(relay.log()).not.toMatch(/WARN|ERROR/);
    await primary.sql(INSERT_ORDER);
  });

  // A limit on file size fails writes as a full disk does, and needs no root to set or lift.
  test.runIf(which("prlimit") || process.env.CI)(
    "stops acknowledging on a full disk, keeps serving, and recovers",
    async () => {
      const limit = (bytes) => mustRun(["prlimit", `--pid=${relay.pid()}`, `--fsize=${bytes}:`]);
      const { end } = (await relay.status()).mirror;
      await limit(end.offset + 500);
      let returned = false;
      const commit = (await primary.session()).sql("INSERT INTO shop.orders (note) VALUES (REPEAT('x', 2000))");
      void commit.then(() => (returned = true));
      await sourceSays(relay, "blocked", /EFBIG/);
      const { connections } = (await relay.status()).source;
      await eventually(async () => (await relay.status()).source.connections > connections + 1);

      expect((await download(end.file)).stdout).toContain("CREATE TABLE shop.orders");
      expect((await relay.status()).mirror.end).toEqual(end);
      expect(returned).toBe(false);
      await limit("unlimited");
      await commit;
      await expectExactMirror(relay, primary);
      expect(await globalStatus(primary, "Rpl_semi_sync_master_no_tx")).toBe("0");
    },
  );

  test.each([
    ["removed", (path) => rmSync(path)],
    ["cut to 0 bytes", (path) => truncateSync(path)],
  ])("acknowledges nothing into a file that was %s under it, and fetches it again at a restart", async (what, act) => {
    act(join(relay.mirrorDir, "bin.000001"));
    await sourceSays(relay, "blocked", new RegExp(`bin.000001 was ${what}.*restart the relay`));
    const acknowledged = await globalStatus(primary, "Rpl_semi_sync_master_yes_tx");
    const commit = (await primary.session()).sql(INSERT_ORDER);
    await eventually(async () => (await globalStatus(primary, "Rpl_semi_sync_master_wait_sessions")) === "1");
    expect(await globalStatus(primary, "Rpl_semi_sync_master_yes_tx")).toBe(acknowledged);
    await relay.restart();
    await commit;
    await expectExactMirror(relay, primary);
  });

  test("reports damage in its last file and cuts nothing, until the operator does", async () => {
    await relay.stop();
    const path = join(relay.mirrorDir, "bin.000001");
    const { offset } = eventsOf(relay.mirrorDir, "bin.000001").at(-7);
    const { size } = statSync(path);
    flipByte(path, offset + 20);
    await relay.restart();
    await sourceSays(relay, "blocked", new RegExp(`bin.000001 is damaged at offset ${offset}`));
    expect(statSync(path).size).toBe(size);

    const cutTo = Number(/cutting it to (\d+)/.exec(relay.log())[1]);
    await relay.stop();
    truncateSync(path, cutTo);
    await relay.restart();
    await expectExactMirror(relay, primary);
  });

  test("cuts and fetches again an unsynced tail that lost a page and kept later ones", async () => {
    await relay.stop();
    const path = join(relay.mirrorDir, "bin.000001");
    const { size } = statSync(path);
    await primary.sql("SET GLOBAL rpl_semi_sync_master_enabled = OFF");
    await primary.sql(
      `CREATE TABLE shop.notes (note TEXT); ${"INSERT INTO shop.notes VALUES (REPEAT('n', 3000));".repeat(8)}`,
    );
    const tail = readFileSync(join(primary.binlogDir, "bin.000001")).subarray(size);
    const page = 8192 - (size % 4096);
    appendFileSync(path, tail.fill(0, page, page + 4096));
    await expectVerified(relay);
    await primary.sql("SET GLOBAL rpl_semi_sync_master_enabled = ON");
    await relay.restart();
    await expectExactMirror(relay, primary);
  });

  test("never serves damage in an earlier file, and serves the file again once it is restored", async () => {
    await primary.sql(`FLUSH BINARY LOGS; ${INSERT_ORDER}`);
    const path = join(relay.mirrorDir, "bin.000001");
    const offset = readFileSync(path).indexOf("x".repeat(2000)) + 100;
    const event = eventsOf(relay.mirrorDir, "bin.000001").findLast((each) => each.offset < offset);
    flipByte(path, offset);
    await replicateFrom(replica, relay, { position: FIRST_POSITION });
    const message = `bin.000001 is damaged at offset ${event.offset}`;
    expect(await fatalError(replica)).toEqual({ code: 1236, message: expect.stringContaining(message) });
    expect((await fatalError(replica)).message).not.toContain(relay.dataDir);
    expect(relay.log()).toContain(message);
    flipByte(path, offset);
    await replica.sql("START SLAVE");
    await expectSameTables(replica, primary);
  });
});
