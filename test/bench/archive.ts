/** The archive, in a folder: its size, the pace of writing and reading it, and what must not grow with it. */

import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { inFolder, localFiles, newKeyFile, USERS } from "../archive/support.ts";
import { startRelay } from "../harness/index.ts";
import { bulkPrimary, insert } from "./size.ts";
import { type Backlog, inTurn, peakMegabytes, ROUNDS, readerOf, readers, report, transactionsOf } from "./stage.ts";

const listeningAt = (relay): number => Date.parse(/^(\S+) INFO +listening on/m.exec(relay.log())?.[1] ?? "");

/** When the part of the status first ended at `end`. */
async function reachedAt(relay, part: "mirror" | "archive", end): Promise<number> {
  for (const deadline = Date.now() + 300_000; Date.now() < deadline; await sleep(10)) {
    if (isDeepStrictEqual((await relay.status())[part].end, end)) return Date.now();
  }
  throw new Error(`The ${part} did not reach ${JSON.stringify(end)}`);
}

async function writingAndReading({ primary, bytes, points: { all } }: Backlog): Promise<void> {
  const end = await primary.position();
  const encrypted = { encrypt: { identityFile: await newKeyFile() } };
  const write = (keys?: object) => async () => {
    const relay = await startRelay({ source: primary, config: keys ? { archive: inFolder(keys).archive } : {} });
    const rate = bytes / 1000 / ((await reachedAt(relay, keys ? "archive" : "mirror", end)) - listeningAt(relay));
    return { rate, ratio: bytes / (await relay.status()).archive?.storedBytes, peak: peakMegabytes(relay.pid()) };
  };
  const [ingested, plain, sealed] = await inTurn([write(), write({}), write(encrypted)]);
  const each = (samples, key: string): number[] => samples.map((sample) => sample[key]);
  report("Archive: times smaller than the sysbench log", each(plain, "ratio"), undefined, { atLeast: 4 });
  report(
    "Archive: ingest and archiving of a backlog, against ingest alone, MB/s",
    each(plain, "rate"),
    each(ingested, "rate"),
    { atLeast: 0.8 },
  );
  report("Archive: the same, encrypted, MB/s", each(sealed, "rate"), each(ingested, "rate"));
  report("Archive: peak memory while writing, MB", each([...plain, ...sealed], "peak"), undefined, { atMost: 300 });

  const local = await startRelay({ source: primary });
  await local.caughtUp(primary);
  const one = (relay) => () => readers.catchUp(readerOf(relay, all.position), 1, all.remaining);
  for (const [name, keys] of Object.entries({ plain: {}, encrypted })) {
    const { archive } = inFolder(keys);
    const writer = await startRelay({ source: primary, config: { archive, retention: { maxSize: 1 } } });
    await reachedAt(writer, "archive", end);
    await localFiles(writer, 1);
    await writer.stop();
    const relay = await startRelay({ config: { archive: { ...archive, every: "10s" }, users: USERS } });
    const [ours, theirs] = await inTurn([one(relay), one(local)], ROUNDS * 3);
    report(
      `Archive: 1 reader, ${name}, against local files, MB/s`,
      ours,
      theirs,
      name === "plain" ? { atLeast: 0.5 } : undefined,
    );
    await readers.catchUp(readerOf(relay, all.position), 16, all.remaining, 100);
    report(`Archive: peak memory with 16 readers apart, ${name}, MB`, [peakMegabytes(relay.pid())], undefined, {
      atMost: 300,
    });
    await relay.stop();
  }
}

async function growth(): Promise<void> {
  const primary = await bulkPrimary();
  const stored = async (transactions: number) => {
    const count = transactions - (await transactionsOf(primary));
    await primary.sql(`BEGIN NOT ATOMIC FOR i IN 1..${count} DO ${insert(80)}; END FOR; END`);
    const { archive } = inFolder();
    const writer = await startRelay({ source: primary, config: { archive, retention: { maxSize: 1 } } });
    await reachedAt(writer, "archive", await primary.position());
    await writer.stop();
    return {
      relay: await startRelay({ config: { archive: { ...archive, every: "10s" }, users: USERS } }),
      transactions,
    };
  };
  const archives = [await stored(10_000), await stored(100_000)];
  const startUp =
    ({ relay }) =>
    async () => {
      await relay.kill();
      const started = Date.now();
      await relay.restart();
      return listeningAt(relay) - started;
    };
  /** The first after a start, since the smaller archive would otherwise fit in the caches. */
  const seek = ({ relay, transactions }) => {
    let step = 0;
    return async () => {
      await relay.restart();
      const sequence = 10 + Math.floor(((++step * 0.618034) % 1) * (transactions - 20));
      return readers.seek(readerOf(relay, { gtids: `0-${primary.serverId}-${sequence}` }));
    };
  };
  const [usualStart, largeStart] = await inTurn(archives.map(startUp), ROUNDS * 3);
  report("Archive: start-up with no source, ms: 1.6 GB, against 160 MB", largeStart, usualStart, { atMost: 1.5 });
  const [usualSeek, largeSeek] = await inTurn(archives.map(seek), ROUNDS * 5);
  report("Archive: first GTID seek, ms: 1.6 GB, against 160 MB", largeSeek, usualSeek, { atMost: 1.5 });
}

export async function archive(backlog: Backlog): Promise<void> {
  await writingAndReading(backlog);
  await growth();
}
