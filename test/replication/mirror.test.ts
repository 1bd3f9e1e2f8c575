/** The mirror equals the primary's files, whatever happens to the primary, the link or the relay. */

import { readFileSync, statSync, truncateSync } from "node:fs";
import { basename, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import {
  checkpointed,
  describeEach,
  FIRST_POSITION,
  KINDS,
  replicateFrom,
  runClient,
  startProxy,
  startRelay,
  startServer,
} from "../harness/index.ts";
import {
  binlogNames,
  CREATE_ORDERS,
  EventType,
  eventsOf,
  expectExactMirror,
  expectSameTables,
  INSERT_ORDER,
  SHOP,
  sourceState,
  WITH_SHOP_FEED,
} from "./support.ts";

const LARGE_ORDER = "INSERT INTO shop.orders (note) VALUES (REPEAT('x', 20000))";

describeEach(KINDS, "the mirror", (kind) => {
  let primary, link, relay;

  beforeAll(async () => {
    primary = await startServer(kind);
    await primary.sql(`${CREATE_ORDERS}; ${INSERT_ORDER}; FLUSH BINARY LOGS; ${INSERT_ORDER}`);
    link = await startProxy(primary);
    // Without TLS, so that a damaged byte reaches the relay's own checksum test.
    const source = { tls: { mode: "disabled" }, heartbeat: "200ms", timeout: "2s" };
    relay = await startRelay({ source: link, config: { ...WITH_SHOP_FEED, source } });
  });

  test("starts at the oldest file, equals the primary's byte for byte, and has an index", async () => {
    await expectExactMirror(relay, primary);
    const index = readFileSync(join(relay.mirrorDir, "index"), "utf8").trim().split("\n");
    expect(index.map((line) => basename(line))).toEqual(["bin.000001", "bin.000002"]);
  });

  test("reads in mariadb-binlog as the primary's own files do", async () => {
    const read = async (folder) => {
      const args = ["--verify-binlog-checksum", "--verbose", "bin.000001"];
      const { code, stdout } = await runClient("mariadb-binlog", args, { cwd: folder });
      expect(code).toBe(0);
      return stdout;
    };
    const text = await read(relay.mirrorDir);
    expect(text).toContain("INSERT INTO `shop`.`orders`");
    expect(text).toBe(await read(primary.binlogDir));
  });

  if (kind === "mariadb-11.8") {
    test("holds the events that MariaDB 11.8 writes with a log_pos of 0", () => {
      const rows = eventsOf(relay.mirrorDir, "bin.000001").filter(({ type }) => type === EventType.writeRowsV1);
      expect(rows.map(({ logPos }) => logPos)).toEqual([0]);
    });
  }

  test("takes no event with a wrong checksum, says so, and fetches it again", async () => {
    await Promise.all([link.corruptAfter(10_000), primary.sql(LARGE_ORDER)]);
    await relay.waitForLog(/checksum/i);
    await expectExactMirror(relay, primary);
  });

  test("is whole after the link is cut inside an event", async () => {
    await Promise.all([link.cutAfter(10_000), primary.sql(LARGE_ORDER)]);
    await expectExactMirror(relay, primary);
  });

  if (kind === "mariadb-10.11") {
    test("is whole after the link goes silent inside an event", async () => {
      await Promise.all([link.freezeAfter(10_000), primary.sql(LARGE_ORDER)]);
      await expectExactMirror(relay, primary);
      link.thaw();
    });
  }

  test("has files that end in Rotate, in Stop and in nothing, as the primary's do", async () => {
    await primary.sql(`FLUSH BINARY LOGS; ${INSERT_ORDER}`);
    await primary.restart();
    await primary.sql(INSERT_ORDER);
    await primary.kill();
    await primary.restart();
    await primary.sql(INSERT_ORDER);
    await expectExactMirror(relay, primary);

    const [rotated, stopped, crashed] = binlogNames(relay.mirrorDir)
      .slice(-4)
      .map((name) => eventsOf(relay.mirrorDir, name).at(-1).type);
    expect([rotated, stopped]).toEqual([EventType.rotate, EventType.stop]);
    expect([EventType.rotate, EventType.stop]).not.toContain(crashed);
  });

  test("follows the primary as it turns checksums off and on", async () => {
    for (const algorithm of ["NONE", "CRC32", "NONE"]) {
      await primary.sql(`SET GLOBAL binlog_checksum = ${algorithm}; ${INSERT_ORDER}`);
      await expectExactMirror(relay, primary);
    }
  });

  test("is cut back to its last whole transaction on start, and then completed", async () => {
    await checkpointed(primary);
    const whole = await primary.position();
    await primary.sql(LARGE_ORDER);
    await relay.caughtUp(primary);
    await relay.kill();
    const last = join(relay.mirrorDir, whole.file);
    truncateSync(last, statSync(last).size - 5);

    link.pointAt(undefined);
    await relay.restart();
    await sourceState(relay, "waiting");
    expect((await relay.status()).mirror.end).toEqual(whole);
    expect(statSync(last).size).toBe(whole.offset);

    link.pointAt(primary);
    await expectExactMirror(relay, primary);
  });

  test("serves that whole history to new replicas, as it is and through a feed", async () => {
    const [byGtid, byPosition, filtered] = await Promise.all([1, 2, 3].map(() => startServer(kind)));
    await replicateFrom(byGtid, relay);
    await replicateFrom(byPosition, relay, { position: FIRST_POSITION });
    await replicateFrom(filtered, relay, { ...SHOP, position: FIRST_POSITION });
    for (const replica of [byGtid, byPosition, filtered]) await expectSameTables(replica, primary);
  });
});
