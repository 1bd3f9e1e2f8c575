/** Events that just fit one packet, exactly fill one or two, or spill over, on both sides of the relay. */

import { expect, test } from "vitest";
import {
  describeEach,
  NEWEST_MYSQL,
  replicateFrom,
  SEMISYNC_KINDS,
  startRelay,
  startServer,
} from "../harness/index.ts";
import {
  EventType,
  eventsOf,
  expectExactMirror,
  expectSameTables,
  globalStatus,
  SEMISYNC_PRIMARY,
  SHOP,
  semisyncAttached,
  WITH_SHOP_FEED,
} from "./support.ts";

const PACKET = 0xffffff;

const rowsEventSizes = (primary) =>
  eventsOf(primary.binlogDir, "bin.000001")
    .filter(({ type }) => type === EventType.writeRows || type === EventType.writeRowsV1)
    .map(({ length }) => length);

/** `prefix` is how many bytes precede an event in its packet. */
async function writeEventsAroundThePacketLimit(primary, prefix) {
  const insert = (bytes) => primary.sql("INSERT INTO shop.blobs VALUES (REPEAT('x', ?))", [bytes]);
  await primary.sql("CREATE DATABASE shop; CREATE TABLE shop.blobs (data LONGBLOB) ENGINE=MyISAM");
  await insert(0);
  const [overhead] = rowsEventSizes(primary);
  const sizes = [PACKET - 1, PACKET, PACKET + 1, 2 * PACKET].map((payload) => payload - prefix);
  for (const size of sizes) await insert(size - overhead);
  expect(rowsEventSizes(primary)).toEqual([overhead, ...sizes]);
}

describeEach(["mariadb-11.8", NEWEST_MYSQL], "events around the packet limit", (kind) => {
  test("reach the mirror, a feed and their replicas", async () => {
    const [primary, replica, filtered] = await Promise.all([1, 2, 3].map(() => startServer(kind)));
    const relay = await startRelay({ source: primary, config: WITH_SHOP_FEED });
    await replicateFrom(replica, relay);
    await writeEventsAroundThePacketLimit(primary, 1);
    await replicateFrom(filtered, relay, SHOP);

    await expectExactMirror(relay, primary);
    await expectSameTables(replica, primary);
    await expectSameTables(filtered, primary);
    expect((await relay.status()).source.connections).toBe(1);
  });
});

const ONE_OF_EACH_FLAVOUR = SEMISYNC_KINDS.filter((kind) => kind !== "mariadb-11.8");

describeEach(ONE_OF_EACH_FLAVOUR, "events around the packet limit, behind a semi-sync header", (kind) => {
  test("are acknowledged, and reach a semi-sync replica", async () => {
    const [primary, replica] = await Promise.all([
      startServer(kind, SEMISYNC_PRIMARY),
      startServer(kind, ["--rpl-semi-sync-slave-enabled"]),
    ]);
    const relay = await startRelay({ source: primary, flags: ["--semisync"] });
    await semisyncAttached(primary);
    await replicateFrom(replica, relay);
    await writeEventsAroundThePacketLimit(primary, 3);
    // A statement that is its own transaction, so the event that asks for the ack spans two packets itself.
    await primary.sql(`CREATE TABLE shop.padded (/* ${"x".repeat(PACKET)} */ id INT)`);
    expect(eventsOf(primary.binlogDir, "bin.000001").at(-1).length).toBeGreaterThan(PACKET);
    await primary.sql("INSERT INTO shop.padded VALUES (1)");

    await expectExactMirror(relay, primary);
    await expectSameTables(replica, primary);
    expect(await globalStatus(primary, "Rpl_semi_sync_master_no_tx")).toBe("0");
    expect(await relay.status()).toMatchObject({ source: { connections: 1 }, replicas: [{ semisync: true }] });
  });
});
