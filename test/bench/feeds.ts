/** What feeds cost: acknowledgements beside a busy one, memory for each, and compressed transactions. */

import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, REPL, startRelay, startServer } from "../harness/index.ts";
import { expectAcknowledged, requireAcks } from "./semisync.ts";
import { type Backlog, inTurn, KIND, percentile, ROUNDS, report, SERVER } from "./stage.ts";
import { startWriters } from "./writers.ts";

const REWRITE = [{ filter: { exclude: ["other"] } }, { rewrite: { databases: { sbtest: "sbtest_copy" } } }];
const USERS = [{ name: REPL.user, password: REPL.password }];
const HUGE_ROW_BYTES = 256e6;

let feedCount = 0;

/** Adds a new feed in place of any other, and returns once that has read the whole mirror. */
async function build(relay, config = {}): Promise<void> {
  const name = `feed${++feedCount}`;
  relay.writeConfig({ ...config, feeds: { [name]: { plugins: REWRITE } }, users: USERS });
  relay.signal("SIGHUP");
  await eventually(() => relay.log().includes(`feed ${name} is following`), 120_000);
}

/** The feed is in the relay that acknowledges, or in a second one that acknowledges nothing. */
async function compareAcks(work: string, primary, rounds: number): Promise<void> {
  const acknowledging = { source: { plugins: ["semisync"] }, users: USERS };
  const relay = await startRelay({ source: primary, config: acknowledging });
  const bystander = await startRelay({ source: primary, config: { users: USERS } });
  await Promise.all([relay.caughtUp(primary), bystander.caughtUp(primary)]);
  await bystander.restart({ source: { port: bystander.port } });
  await requireAcks(primary);
  const commit = () => primary.sql("INSERT INTO sbtest.sbtest1 (k) VALUES (0)");
  for (let warming = 0; warming < 3000; warming++) await commit();

  const beside = (host, config) => async () => {
    let isBuilt = false;
    const building = build(host, config).finally(() => {
      isBuilt = true;
    });
    const times = [];
    for (; !isBuilt; await sleep(2)) {
      const started = performance.now();
      await commit();
      times.push(performance.now() - started);
    }
    await building;
    host.writeConfig({ ...config, users: USERS });
    host.signal("SIGHUP");
    return percentile(times, 0.99);
  };
  const [own, other] = await inTurn([beside(relay, acknowledging), beside(bystander, {})], rounds);
  report(`Acknowledged commit p99, ms: ${work}, against that feed in a second relay`, own, other, { atMost: 1.5 });
  await expectAcknowledged(primary);
}

export const feedAcks = ({ primary }: Backlog) => compareAcks("a feed builds from the backlog", primary, ROUNDS);

export async function hugeRow(): Promise<void> {
  const { primary } = await startWriters();
  await primary.sql(
    `CREATE TABLE sbtest.huge (body LONGBLOB) ENGINE = MyISAM; INSERT INTO sbtest.huge VALUES (REPEAT('x', ${HUGE_ROW_BYTES}))`,
  );
  await compareAcks("a feed takes a 256 MB row", primary, ROUNDS);
}

const residentMegabytes = (pid: number): number =>
  (Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]) * 1024) / 1e6;

export async function feedMemory(): Promise<void> {
  const primary = await startServer(KIND, SERVER);
  await primary.sql("CREATE DATABASE sbtest; CREATE TABLE sbtest.t (n INT); INSERT INTO sbtest.t VALUES (1)");
  const withFeeds = (count: number) => async () => {
    const feeds = Object.fromEntries(Array.from({ length: count }, (_, n) => [`f${n}`, { plugins: REWRITE }]));
    const relay = await startRelay({ source: primary, config: { feeds } });
    await relay.caughtUp(primary);
    return residentMegabytes(relay.pid());
  };
  const [none, eight, fifty] = await inTurn([0, 8, 50].map(withFeeds));
  report(
    "Memory that a feed with its own thread adds, MB",
    eight.map((size, round) => (size - none[round]) / 8),
  );
  report("Memory with 50 feeds on 8 threads, MB", fifty);
}

export async function compressedFeed(): Promise<void> {
  const count = 60_000;
  const primary = await startServer("mysql-8", ["--binlog-transaction-compression=ON"]);
  await primary.sql(`CREATE DATABASE sbtest; CREATE TABLE sbtest.t (n INT, note TEXT);
    CREATE PROCEDURE sbtest.fill () BEGIN DECLARE n INT DEFAULT 0;
      WHILE n < ${count} DO INSERT INTO sbtest.t VALUES (n, REPEAT(MD5(n), 6)); SET n = n + 1; END WHILE; END`);
  await primary.sql("CALL sbtest.fill()");
  const relay = await startRelay({ source: primary, config: { users: USERS } });
  await relay.caughtUp(primary);
  const measure = async () => {
    const started = performance.now();
    await build(relay);
    return ((performance.now() - started) * 1000) / count;
  };
  const [times] = await inTurn([measure]);
  report("Feed over small compressed MySQL transactions, µs each", times, undefined, { atMost: 50 });
}
