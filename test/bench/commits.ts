/** What the primary's commits pay for the relay: semi-sync, live readers, and readers that catch up. */

import { setTimeout as sleep } from "node:timers/promises";
import { eventually, type Relay, replicateFrom, startRelay, startServer, sysbench } from "../harness/index.ts";
import { globalStatus, SEMISYNC_PRIMARY, semisyncAttached } from "../replication/support.ts";
import { type Backlog, inTurn, KIND, percentile, readerOf, readers, report, SERVER, transactionsOf } from "./stage.ts";

const SECONDS = 4;

/** Long enough for the JavaScript compiler to have seen several thousand commits. */
const WARM_UP_SECONDS = 4;

/** A primary of its own under sysbench's `oltp_insert`, so that the backlog stays as it is. */
async function stage() {
  const primary = await startServer(KIND, [...SERVER, ...SEMISYNC_PRIMARY, "--rpl-semi-sync-master-enabled=0"]);
  const load = await sysbench(primary, { script: "oltp_insert", tables: 1 });
  const rate = async (threads: number, seconds = SECONDS, pace = 0): Promise<number> =>
    Number(/transactions:.*\(([\d.]+) per sec/.exec(await load.run({ threads, seconds, rate: pace }))?.[1]);
  /** Empties the table and starts a file, so that every measurement begins alike. */
  const reset = () => primary.sql("TRUNCATE sbtest.sbtest1; FLUSH BINARY LOGS");
  const startCurrent = async (config = {}, plugins = []): Promise<Relay> => {
    const relay = await startRelay({ source: primary, config: { ...config, source: { from: "current", plugins } } });
    await relay.caughtUp(primary);
    return relay;
  };
  return { primary, rate, reset, startCurrent };
}

/** Runs `work` with every commit waiting for the one semi-sync replica, and checks that every commit did. */
async function acknowledged<A>(primary, work: () => Promise<A>): Promise<A> {
  await primary.sql("SET GLOBAL rpl_semi_sync_master_enabled = ON; FLUSH STATUS");
  await semisyncAttached(primary);
  const result = await work();
  const [without, with_] = await Promise.all(
    ["no", "yes"].map((word) => globalStatus(primary, `Rpl_semi_sync_master_${word}_tx`)),
  );
  if (without !== "0" || with_ === "0") throw new Error(`${without} commits went unacknowledged, and ${with_} did not`);
  await primary.sql("SET GLOBAL rpl_semi_sync_master_enabled = OFF");
  return result;
}

export async function semisync(): Promise<void> {
  const { primary, rate, reset, startCurrent } = await stage();
  const replica = await startServer(KIND, [...SERVER, "--rpl-semi-sync-slave-enabled"]);
  const rates = () =>
    acknowledged(primary, async () => {
      await rate(2, WARM_UP_SECONDS);
      return [await rate(1), await rate(16)];
    });
  const detached = () => eventually(async () => (await globalStatus(primary, "Rpl_semi_sync_master_clients")) === "0");

  const ours = (durability) => async () => {
    await reset();
    const relay = await startCurrent({ durability }, [{ semisync: {} }]);
    const result = await rates();
    await relay.stop();
    await reset().then(detached);
    return result;
  };
  // The replica only receives: applying as well would take a core from the primary.
  const theirs = (syncRelayLog) => async () => {
    await reset();
    await replica.sql(`SET GLOBAL sync_relay_log = ${syncRelayLog}`);
    await replicateFrom(replica, primary, { position: await primary.position() });
    await replica.sql("STOP SLAVE SQL_THREAD");
    const result = await rates();
    await replica.sql("STOP SLAVE; RESET SLAVE ALL");
    await reset().then(detached);
    return result;
  };

  const [durable, synced, written, unsynced] = await inTurn([ours("fsync"), theirs(1), ours("write"), theirs(0)]);
  for (const [index, writers] of ["1 writer", "16 writers"].entries()) {
    const of = (samples: number[][]): number[] => samples.map((sample) => sample[index]);
    report(`Commits/s, durable acks, ${writers}`, of(durable), of(synced), { atLeast: [2, 7][index] });
    report(`Commits/s, \`durability: write\`, ${writers}`, of(written), of(unsynced), { atLeast: 1 });
  }
}

export async function liveReaders(): Promise<void> {
  const { primary, rate, reset, startCurrent } = await stage();
  const measure =
    (serve, pace = 0) =>
    async () => {
      await reset();
      const server = await serve();
      const before = await transactionsOf(primary);
      await readers.attach(readerOf(server, { gtids: await primary.gtids() }), 200);
      await rate(16, WARM_UP_SECONDS, pace);
      await readers.probe(primary.port);
      const commits = await rate(16, SECONDS, pace);
      await readers.stopProbing();
      const delays = await readers.detach((await transactionsOf(primary)) - before);
      return [commits, percentile(delays, 0.5), percentile(delays, 0.99)];
    };
  const of = (samples: number[][], index: number): number[] => samples.map((sample) => sample[index]);
  for (const pace of [0, 1000]) {
    const [ours, theirs] = await inTurn([measure(startCurrent, pace), measure(() => primary, pace)]);
    if (pace === 0) report("Commits/s, 16 writers, 200 live readers", of(ours, 0), of(theirs, 0), { atLeast: 2 });
    const load = pace === 0 ? "at that full load" : `at ${pace} commits/s`;
    report(`Commit to reader ${load}, p50, ms`, of(ours, 1), of(theirs, 1));
    report(`Commit to reader ${load}, p99, ms`, of(ours, 2), of(theirs, 2));
  }
}

/** It adds to the backlog, so it runs after the others that use it. */
export async function ackLatency({ primary, points: { all } }: Backlog): Promise<void> {
  const [relay, bystander] = [
    await startRelay({ source: primary, flags: ["--semisync"] }),
    await startRelay({ source: primary }),
  ];
  await Promise.all([relay.caughtUp(primary), bystander.caughtUp(primary)]);
  await bystander.restart({ source: { port: bystander.port } });

  const p99 = async (): Promise<number> => {
    const times = [];
    for (const until = performance.now() + SECONDS * 1000; performance.now() < until; await sleep(2)) {
      const started = performance.now();
      await primary.sql("INSERT INTO sbtest.sbtest1 (k) VALUES (0)");
      times.push(performance.now() - started);
    }
    return percentile(times, 0.99);
  };
  const beside = (server) => async () => {
    await readers.loop(readerOf(server, all.position), 16, all.remaining);
    await sleep(500);
    const result = await p99();
    await readers.stopLooping();
    return result;
  };
  await acknowledged(primary, async () => {
    await p99();
    const [alone, busy, elsewhere] = await inTurn([p99, beside(relay), beside(bystander)]);
    report("Acknowledged commit p99, ms: 16 readers catching up, against none", busy, alone, { atMost: 2 });
    report("The same, against those readers on a second relay that acknowledges nothing", busy, elsewhere);
  });
}
