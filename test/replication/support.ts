/** What the replication tests share. Binlog files are read here without the relay's own code. */

import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { caughtUp, checksums, eventually, REPL, replicaStatus, sourceUrl, startRelay } from "../harness/index.ts";

export const EventType = { query: 2, stop: 3, rotate: 4, xid: 16, writeRowsV1: 23, writeRows: 30, encryption: 164 };

const IN_USE_FLAG_AT = 4 + 17;

export const SEMISYNC_PRIMARY = [
  "--rpl-semi-sync-master-enabled",
  "--rpl-semi-sync-master-wait-point=AFTER_SYNC",
  // It must never fall back to committing without an ack.
  "--rpl-semi-sync-master-timeout=3600000",
];

export const SHOP = { user: "shop", password: "shop-s3cret" };

/** The replication account reads the mirror, and SHOP a feed of that database. */
export const WITH_SHOP_FEED = {
  feeds: { shop: { plugins: [{ filter: { include: ["shop"] } }] } },
  users: [
    { name: REPL.user, password: REPL.password },
    { name: SHOP.user, password: SHOP.password, feed: "shop" },
  ],
};
/** A relay that logs in to `relay` as `login`, and serves the replication account. */
export const startRelayAs = (login, relay, config = {}) =>
  startRelay({
    source: sourceUrl(relay, login),
    config: { users: [{ name: REPL.user, password: REPL.password }], ...config },
  });

export const WITH_FEED_AND_ADMINS = {
  ...WITH_SHOP_FEED,
  users: WITH_SHOP_FEED.users.map((user) => ({ ...user, admin: true })),
};

export const CREATE_ORDERS = "CREATE DATABASE shop; CREATE TABLE shop.orders (id SERIAL PRIMARY KEY, note TEXT)";
export const INSERT_ORDER = "INSERT INTO shop.orders (note) VALUES (UUID())";

export function binlogNames(folder) {
  return readdirSync(folder)
    .filter((name) => /^bin\.\d+$/.test(name))
    .sort();
}

export function eventsOf(folder, name) {
  const bytes = readFileSync(join(folder, name));
  const events = [];
  for (let offset = 4; offset < bytes.length; offset += events.at(-1).length) {
    events.push({
      offset,
      type: bytes[offset + 4],
      length: bytes.readUInt32LE(offset + 9),
      logPos: bytes.readUInt32LE(offset + 13),
    });
  }
  return events;
}

/** The size and hash of each binlog file, the in-use flag aside. */
export function fingerprints(folder) {
  return binlogNames(folder).map((name) => {
    const bytes = readFileSync(join(folder, name));
    bytes[IN_USE_FLAG_AT] &= ~1;
    return `${name} ${bytes.length} ${createHash("sha1").update(bytes).digest("hex")}`;
  });
}

export async function expectExactMirror(relay, primary) {
  await relay.caughtUp(primary);
  // MariaDB adds a checkpoint event of its own a moment after a rotation.
  await eventually(() => expect(fingerprints(relay.mirrorDir)).toEqual(fingerprints(primary.binlogDir)), 15_000);
}

export async function expectSameTables(replica, primary, database?) {
  await caughtUp(replica, primary);
  const expected = await checksums(primary, database);
  expect(expected).not.toEqual({});
  expect(await checksums(replica)).toEqual(expected);
}

/** MariaDB leaves an empty transaction out of its own binlog, though it counts as applied. */
export function appliedGtids(replica) {
  return replica.flavour === "mariadb" ? replica.value("SELECT @@gtid_slave_pos") : replica.gtids();
}

export async function globalStatus(server, name) {
  const [row] = await server.sql("SHOW GLOBAL STATUS LIKE ?", [name]);
  return row.Value;
}

export function semisyncAttached(primary) {
  return eventually(async () => (await globalStatus(primary, "Rpl_semi_sync_master_clients")) === "1");
}

export function sourceState(relay, state) {
  return eventually(async () => expect((await relay.status()).source.state).toBe(state));
}

/** Waits for the replica's IO thread to give up, and gives its error: the source's own, which MySQL 8 wraps in 13114. */
export function fatalError(replica) {
  return eventually(async () => {
    const status = await replicaStatus(replica);
    expect(status.Slave_IO_Running).toBe("No");
    const wrapped = status.Last_IO_Errno === 13114 && /^Got fatal error (\d+)/.exec(String(status.Last_IO_Error));
    return { code: wrapped ? Number(wrapped[1]) : status.Last_IO_Errno, message: status.Last_IO_Error };
  });
}
