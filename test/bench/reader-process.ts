/** The process that readers run in. It takes jobs from the benchmark over IPC, one at a time. */

import { setTimeout as sleep } from "node:timers/promises";
import { createConnection } from "mysql2/promise";
import { bareAcker } from "./bare-acker.ts";
import { Reader, type ReaderOptions } from "./reader.ts";

/** The server id under which commits are made only to be timed. */
const PROBE_ID = 4_000_000;
const PROBE_PAUSE_MS = 20;

let nextServerId = 1_000_000;
let stopped = false;

async function logIn(options: ReaderOptions, count: number): Promise<Reader[]> {
  const readers = [];
  while (readers.length < count) readers.push(await new Reader(options).logIn());
  return readers;
}

function expectCount(readers: Reader[], transactions: number): void {
  const wrong = readers.find((reader) => reader.transactions !== transactions);
  if (wrong) throw new Error(`A reader got ${wrong.transactions} transactions, not ${transactions}`);
}

async function until(done: () => boolean): Promise<void> {
  for (const deadline = Date.now() + 120_000; !done() && Date.now() < deadline; ) await sleep(5);
}

const ackers: Reader[] = [];
let live: Reader[] = [];
let probing: Promise<number[]> = Promise.resolve([]);
let looping: Promise<unknown> = Promise.resolve();

const jobs = {
  /** Megabytes a second in all. With `staggerMs`, each reader starts that long after the one before. */
  async catchUp(options: ReaderOptions, count: number, transactions: number, staggerMs = 0): Promise<number> {
    const readers = await logIn(options, count);
    const started = performance.now();
    for (const reader of readers) {
      reader.dump(nextServerId++);
      if (staggerMs) await sleep(staggerMs);
    }
    await Promise.all(readers.map((reader) => reader.ended));
    const elapsed = performance.now() - started;
    for (const reader of readers) reader.close();
    expectCount(readers, transactions);
    return readers.reduce((sum, reader) => sum + reader.bytes, 0) / 1000 / elapsed;
  },

  /** Keeps `count` readers catching up, each starting again when it is done, until `stopLooping`. */
  async loop(options: ReaderOptions, count: number, atLeast: number): Promise<void> {
    stopped = false;
    const again = async (): Promise<void> => {
      while (!stopped) {
        const reader = await new Reader(options).logIn();
        let ended = false;
        void reader.ended.then(() => (ended = true));
        reader.dump(nextServerId++);
        await until(() => ended || stopped);
        reader.close();
        if (ended && reader.transactions < atLeast)
          throw new Error(`A reader got only ${reader.transactions} transactions`);
      }
    };
    looping = Promise.all(Array.from({ length: count }, again));
  },

  stopLooping(): Promise<unknown> {
    stopped = true;
    return looping;
  },

  /** Milliseconds from the dump command to the first transaction. */
  async seek(options: ReaderOptions): Promise<number> {
    const reader = await new Reader(options).logIn();
    const started = performance.now();
    await new Promise((resolve) => {
      reader.onTransaction = resolve;
      reader.dump(nextServerId++);
    });
    reader.close();
    return performance.now() - started;
  },

  /** Attaches live readers, and `stalled` more that never read. */
  async attach(options: ReaderOptions, count: number, stalled = 0): Promise<void> {
    const readers = await logIn({ ...options, live: true }, count + stalled);
    for (const reader of readers) reader.dump(nextServerId++);
    live = readers.slice(stalled);
    await until(() => readers.every((reader) => reader.bytes > 0));
    for (const reader of readers.slice(0, stalled)) reader.stall();
  },

  /** Acknowledges the source's commits until `closeAckers`. */
  async acknowledge(options: ReaderOptions, file: string, path: string, sync: boolean): Promise<void> {
    const reader = await new Reader({ ...options, live: true, semisync: true }).logIn();
    reader.dump(nextServerId++, bareAcker(reader, file, path, sync));
    ackers.push(reader);
  },

  closeAckers(): void {
    for (const reader of ackers.splice(0)) reader.close();
  },

  /** Commits marked rows on the primary, and times each from its sending to its arrival at every live reader. */
  async probe(port: number): Promise<void> {
    const connection = await createConnection({ host: "127.0.0.1", port, user: "root" });
    await connection.query(`SET SESSION server_id = ${PROBE_ID}`);
    const sent: number[] = [];
    const delays: number[] = [];
    for (const reader of live) {
      let seen = 0;
      reader.onTransaction = (serverId) => serverId === PROBE_ID && delays.push(performance.now() - sent[seen++]);
    }
    stopped = false;
    probing = (async () => {
      while (!stopped) {
        sent.push(performance.now());
        await connection.query("INSERT INTO sbtest.sbtest1 (k) VALUES (0)");
        await sleep(PROBE_PAUSE_MS);
      }
      await connection.end();
      return delays;
    })();
  },

  async stopProbing(): Promise<void> {
    stopped = true;
    await probing;
  },

  async awaitLive(transactions: number): Promise<void> {
    await until(() => live.every((reader) => reader.transactions >= transactions));
    expectCount(live, transactions);
  },

  /** Waits until every live reader has them all, and gives the probes' delays. */
  async detach(transactions: number): Promise<number[]> {
    await jobs.awaitLive(transactions);
    for (const reader of live) reader.close();
    return probing;
  },
};

export type Jobs = typeof jobs;

process.on("message", async ([name, args]) => process.send({ result: await jobs[name](...args) }));
process.on("disconnect", () => process.exit());
