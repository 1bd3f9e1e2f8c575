/** What the durability tests share: a ledger of commits that returned, and ways to break things under it. */

import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { crc32 } from "node:zlib";
import { expect } from "vitest";
import {
  binrelay,
  eventually,
  FIRST_POSITION,
  replicateFrom,
  startProxy,
  startRelay,
  startServer,
  tempDir,
  traits,
} from "../harness/index.ts";
import {
  CREATE_ORDERS,
  expectExactMirror,
  expectSameTables,
  globalStatus,
  SEMISYNC_PRIMARY,
  SHOP,
  semisyncAttached,
  WITH_SHOP_FEED,
} from "../replication/support.ts";

/** It has no key, so that a repeated transaction shows as a second row rather than as an error that might be skipped. */
export const CREATE_LEDGER = `${CREATE_ORDERS}; CREATE TABLE shop.ledger (id INT, pad TEXT)`;

let nextId = 0;

/** Commits until stopped or until the server goes away; `returned` has the ids of the commits that came back. */
export function writeLedger(server, { writers = 4, pauseMs = 0 } = {}) {
  const returned = [];
  let stopped = false;
  const write = async () => {
    const session = await server.session();
    while (!stopped) {
      const id = nextId++;
      await session.sql("INSERT INTO shop.ledger VALUES (?, REPEAT('x', ?))", [id, (id * 37) % 900]);
      returned.push(id);
      if (pauseMs) await sleep(pauseMs);
    }
  };
  const done = Promise.allSettled(Array.from({ length: writers }, write));
  return {
    returned,
    more(count) {
      const goal = returned.length + count;
      return eventually(() => returned.length >= goal);
    },
    async stop() {
      stopped = true;
      await done;
    },
  };
}

export async function expectEachOnce(server, returned) {
  const ids = (await server.sql("SELECT id FROM shop.ledger")).map(({ id }) => id);
  const held = new Set(ids);
  expect(ids.length).toBe(held.size);
  expect(returned.filter((id) => !held.has(id))).toEqual([]);
}

export async function expectVerified(relay) {
  const { code, stdout, stderr } = await binrelay(["verify", "--data-dir", relay.dataDir]);
  expect(code, stdout + stderr).toBe(0);
}

export function sourceSays(relay, state, reason) {
  return eventually(async () => {
    const { source } = await relay.status();
    expect(`${source.state}: ${source.reason}`).toMatch(new RegExp(`^${state}: .*${reason.source}`));
  });
}

/** Copies the server's files, binlogs included, and gives a function that restarts it from the copy. */
export async function backUp(server) {
  const backup = tempDir();
  const folders = Object.entries({ data: server.dataDir, binlog: server.binlogDir });
  await server.stop();
  for (const [name, folder] of folders) cpSync(folder, join(backup, name), { recursive: true });
  await server.restart();
  return async (args?) => {
    await server.stop();
    for (const [name, folder] of folders) {
      rmSync(folder, { recursive: true });
      cpSync(join(backup, name), folder, { recursive: true });
    }
    await server.restart(args);
  };
}

export function flipByte(path, offset) {
  const bytes = readFileSync(path);
  bytes[offset] ^= 0x20;
  writeFileSync(path, bytes);
}

/**
 * A primary under load, a relay with a feed, and three replicas, with a proxy on each side. Each round breaks one
 * thing at a seeded random byte. Afterwards every copy must be exact.
 */
export async function surviveFaults(kind, faults) {
  let drawn = 0;
  const random = (below) => crc32(`${kind}:${drawn++}`) % below;
  const { semisync } = traits(kind);
  const replica = () => startServer(kind, ["--slave-net-timeout=2"]);
  const [primary, byGtid, byPosition, ofFeed] = await Promise.all([
    startServer(kind, ["--max-binlog-size=200000", ...(semisync ? SEMISYNC_PRIMARY : [])]),
    replica(),
    replica(),
    replica(),
  ]);
  const upstream = await startProxy(primary);
  const source = { heartbeat: "200ms", timeout: "2s", plugins: [{ semisync: {} }] };
  const relay = await startRelay({ source: upstream, config: { ...WITH_SHOP_FEED, source } });
  const downstream = await startProxy(relay);
  if (semisync) await semisyncAttached(primary);
  await primary.sql(CREATE_LEDGER);
  await relay.caughtUp(primary);
  await replicateFrom(byGtid, downstream);
  await replicateFrom(byPosition, downstream, { position: FIRST_POSITION });
  await replicateFrom(ofFeed, downstream, { ...SHOP, position: FIRST_POSITION });

  const ledger = writeLedger(primary, { pauseMs: 10 });
  const breaks = {
    async kill() {
      await sleep(random(150));
      await relay.kill();
      await relay.restart();
    },
    cutSource: () => upstream.cutAfter(random(5000)),
    cutAcks: () => (semisync ? upstream.cutAfter(random(60), "up") : upstream.cut()),
    freezeSource: () => upstream.freezeAfter(random(5000)),
    cutReplica: () => downstream.cutAfter(random(5000)),
    freezeReplica: () => downstream.freezeAfter(random(5000)),
  };
  for (const fault of faults) {
    await breaks[fault]();
    await ledger.more(10);
  }
  await ledger.stop();

  await expectExactMirror(relay, primary);
  for (const server of [byGtid, byPosition, ofFeed]) {
    await expectSameTables(server, primary, "shop");
    await expectEachOnce(server, ledger.returned);
  }
  if (semisync) expect(await globalStatus(primary, "Rpl_semi_sync_master_no_tx")).toBe("0");
  await expectVerified(relay);
  return ledger.returned.length;
}
