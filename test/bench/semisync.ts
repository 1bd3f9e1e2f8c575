/** What the primary's commits pay for waiting on the relay's acknowledgements. */

import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { caughtUp, replicateFrom, startRelay, startServer, tempDir } from "../harness/index.ts";
import { globalStatus, semisyncAttached } from "../replication/support.ts";
import { type Backlog, inTurn, KIND, percentile, ROUNDS, readerOf, readers, report, SERVER, scoped } from "./stage.ts";
import { startWriters } from "./writers.ts";

/** Many short turns, since a shared machine changes its speed within seconds. */
const BURST_SECONDS = 0.5;

/** Counted, not timed: V8 optimises a function after some thousands of calls, however slow the machine is. */
const WARM_UP_COMMITS = 20_000;

const LATENCY_SECONDS = 2;

/** Makes every commit wait for the one semi-sync replica. */
export async function requireAcks(primary): Promise<void> {
  await primary.sql("SET GLOBAL rpl_semi_sync_master_enabled = ON; FLUSH STATUS");
  await semisyncAttached(primary);
}

/** Checks that every commit did. */
export async function expectAcknowledged(primary): Promise<void> {
  const [without, with_] = await Promise.all(
    ["no", "yes"].map((word) => globalStatus(primary, `Rpl_semi_sync_master_${word}_tx`)),
  );
  if (without !== "0" || with_ === "0") throw new Error(`${without} commits went unacknowledged, and ${with_} did not`);
  await primary.sql("SET GLOBAL rpl_semi_sync_master_enabled = OFF");
}

async function attachRelay({ startCurrent }, sync: boolean): Promise<void> {
  await startCurrent({ durability: sync ? "fsync" : "write" }, [{ semisync: {} }]);
}

/** Gives what to wait for after a turn, so that it applies nothing during another contender's. */
async function attachApplying({ primary }, sync: boolean): Promise<() => Promise<void>> {
  const replica = await startReplica(primary, sync);
  return () => caughtUp(replica, primary);
}

/** The peer that the targets are judged by: it takes no core from the primary for applying. */
async function attachReceiving({ primary }, sync: boolean): Promise<void> {
  await (await startReplica(primary, sync)).sql("STOP SLAVE SQL_THREAD");
}

async function startReplica(primary, sync: boolean) {
  const replica = await startServer(KIND, [...SERVER, "--rpl-semi-sync-slave-enabled", `--sync-relay-log=${+sync}`]);
  await replicateFrom(replica, primary);
  await caughtUp(replica, primary);
  return replica;
}

async function attachBare({ primary }, sync: boolean): Promise<void> {
  const position = await primary.position();
  await readers.acknowledge(readerOf(primary, position), position.file, join(tempDir(), "bare"), sync);
}

/** Each contender has a primary of its own, so that it stays connected and warm between its turns. */
async function contender(attach, sync: boolean) {
  const writers = await startWriters();
  const settle = await attach(writers, sync);
  await requireAcks(writers.primary);
  const rate = (options) => writers.rate(options).finally(settle);
  if (attach === attachRelay || attach === attachBare) await rate({ threads: 1, transactions: WARM_UP_COMMITS });
  return {
    primary: writers.primary,
    /** Finds the size of a turn by a trial, and gives the measurement of one. */
    async burstOf(threads: number): Promise<() => Promise<number>> {
      const transactions = Math.round((await rate({ threads, seconds: 3 })) * BURST_SECONDS);
      return () => rate({ threads, transactions });
    },
  };
}

async function compareCommits(work: string, sync: boolean, targets: Record<number, number>): Promise<void> {
  const contenders = [];
  for (const attach of [attachRelay, attachReceiving, attachApplying, attachBare]) {
    contenders.push(await contender(attach, sync));
  }
  for (const [threads, atLeast] of Object.entries(targets)) {
    const bursts = [];
    for (const { burstOf } of contenders) bursts.push(await burstOf(Number(threads)));
    const [relay, receiving, applying, bare] = await inTurn(bursts, ROUNDS * 10);
    report(`Commits/s, ${work}, ${threads} writer${threads === "1" ? "" : "s"}`, relay, receiving, { atLeast });
    report("... against bare Node in the relay's place", relay, bare, { atLeast: 0.95 });
    report("... against a replica that also applies", relay, applying);
  }
  for (const { primary } of contenders) await expectAcknowledged(primary);
  await readers.closeAckers();
}

export async function semisync(): Promise<void> {
  await scoped(() => compareCommits("durable acks", true, { 1: 2, 16: 7 }));
  await scoped(() => compareCommits("`durability: write`", false, { 1: 1, 16: 1 }));
}

/** In milliseconds, of single commits with a pause between them. */
export async function commitP99(primary): Promise<number> {
  const times = [];
  for (const until = performance.now() + LATENCY_SECONDS * 1000; performance.now() < until; await sleep(2)) {
    const started = performance.now();
    await primary.sql("INSERT INTO sbtest.sbtest1 (k) VALUES (0)");
    times.push(performance.now() - started);
  }
  return percentile(times, 0.99);
}

/** It adds to the backlog, so it runs after the others that use it. */
export async function ackLatency({ primary, points: { all } }: Backlog): Promise<void> {
  const [relay, bystander] = [
    await startRelay({ source: primary, flags: ["--semisync"] }),
    await startRelay({ source: primary }),
  ];
  await Promise.all([relay.caughtUp(primary), bystander.caughtUp(primary)]);
  await bystander.restart({ source: { port: bystander.port } });

  const p99 = (): Promise<number> => commitP99(primary);
  const beside = (server) => async () => {
    await readers.loop(readerOf(server, all.position), 16, all.remaining);
    await sleep(500);
    const result = await p99();
    await readers.stopLooping();
    return result;
  };
  await requireAcks(primary);
  await p99();
  const [alone, busy, elsewhere] = await inTurn([p99, beside(relay), beside(bystander)], ROUNDS * 5);
  report("Acknowledged commit p99, ms: 16 readers catching up, against none", busy, alone, { atMost: 2 });
  report("... against those readers on a second relay that acknowledges nothing", busy, elsewhere);
  await expectAcknowledged(primary);
}
