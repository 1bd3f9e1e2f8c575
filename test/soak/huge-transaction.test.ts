/** It needs about 20 GB of disk. */

import { createHash } from "node:crypto";
import { createReadStream, rmSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { expectVerified } from "../durability/support.ts";
import { caughtUp, describeEach, replicateFrom, startProxy, startRelay, startServer } from "../harness/index.ts";
import {
  CREATE_ORDERS,
  globalStatus,
  INSERT_ORDER,
  SEMISYNC_PRIMARY,
  SHOP,
  semisyncAttached,
  WITH_SHOP_FEED,
} from "../replication/support.ts";

const HALF_AN_HOUR = 1_800_000;

/** From the second event on, which leaves out the in-use flag. */
async function digest(path) {
  const hash = createHash("sha1");
  for await (const chunk of createReadStream(path, { start: 23, highWaterMark: 1 << 22 })) hash.update(chunk);
  return hash.digest("hex");
}

describeEach(["mariadb-10.11"], "soak", (kind) => {
  test("a 4.5 GB transaction passes through mirror and feed, cut after 4 GiB", { timeout: HALF_AN_HOUR }, async () => {
    const blackhole = "--plugin-load-add=ha_blackhole";
    const [primary, replica] = await Promise.all([
      startServer(kind, [...SEMISYNC_PRIMARY, blackhole]),
      startServer(kind, [blackhole, "--log-slave-updates=0"]),
    ]);
    const link = await startProxy(primary);
    const source = { timeout: "5m", plugins: [{ semisync: {} }] };
    const relay = await startRelay({ source: link, config: { ...WITH_SHOP_FEED, source } });
    await semisyncAttached(primary);
    // The rows are logged and not stored; the replica's handler statistics count them.
    await primary.sql(`${CREATE_ORDERS}; CREATE TABLE shop.big (data LONGBLOB) ENGINE=BLACKHOLE`);
    await replicateFrom(replica, relay, SHOP);
    await caughtUp(replica, primary);
    const rowsBefore = Number(await globalStatus(replica, "Handler_write"));

    const insideTransaction = link.cutAfter(2 ** 32 + 50_000_000);
    const commit = primary.sql("INSERT INTO shop.big SELECT REPEAT(MD5(seq), 31250) FROM shop.seq_1_to_4500");
    await insideTransaction;
    const { size } = statSync(join(primary.binlogDir, "bin.000001"));
    await commit;
    await primary.sql(INSERT_ORDER);
    await caughtUp(replica, primary, HALF_AN_HOUR);

    expect(size).toBeGreaterThan(4.5e9);
    expect((await relay.status()).source.connections).toBe(2);
    const original = await digest(join(primary.binlogDir, "bin.000001"));
    expect(await digest(join(relay.mirrorDir, "bin.000001"))).toBe(original);
    expect(statSync(join(relay.dataDir, "feeds", "shop", "shop.000001")).size).toBeGreaterThan(4.5e9);
    expect(Number(await globalStatus(replica, "Handler_write")) - rowsBefore).toBeGreaterThanOrEqual(4501);
    expect(await globalStatus(primary, "Rpl_semi_sync_master_no_tx")).toBe("0");
    await expectVerified(relay);

    // Left as a crash between the commit and its Rotate would leave it, the mirror must resume past 4 GiB.
    await relay.stop();
    const rotateLength = 19 + 8 + "bin.000002".length + 4;
    truncateSync(join(relay.mirrorDir, "bin.000001"), size - rotateLength);
    rmSync(join(relay.mirrorDir, "bin.000002"));
    await relay.restart();
    await primary.sql(INSERT_ORDER);
    await caughtUp(replica, primary, HALF_AN_HOUR);
    expect(await digest(join(relay.mirrorDir, "bin.000001"))).toBe(original);
  });
});
