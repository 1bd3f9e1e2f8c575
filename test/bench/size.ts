/** What must not grow with the data: start-up, a GTID seek, and memory under one huge transaction. */

import { eventually, startRelay, startServer } from "../harness/index.ts";
import { inTurn, KIND, peakMegabytes, ROUNDS, readerOf, readers, report, SERVER, transactionsOf } from "./stage.ts";

/** BLACKHOLE logs rows without storing them, which makes gigabytes of binlog in seconds. */
export async function bulkPrimary() {
  const primary = await startServer(KIND, [...SERVER, "--plugin-load-add=ha_blackhole", "--max-binlog-size=32M"]);
  await primary.sql(`CREATE DATABASE shop; CREATE TABLE shop.bulk (id INT, note VARCHAR(200)) ENGINE=BLACKHOLE;
    CREATE TABLE shop.last (id INT)`);
  return primary;
}

export const insert = (rows: number): string =>
  `INSERT INTO shop.bulk SELECT seq, REPEAT('x', 190) FROM shop.seq_1_to_${rows}`;

export async function growth(): Promise<void> {
  const primary = await bulkPrimary();
  const stored = async (transactions: number) => {
    const count = transactions - (await transactionsOf(primary));
    await primary.sql(`BEGIN NOT ATOMIC FOR i IN 1..${count} DO ${insert(80)}; END FOR; END`);
    const relay = await startRelay({ source: primary });
    await relay.caughtUp(primary);
    // Pointed at itself, it follows nothing and so stays at this size.
    await relay.restart({ source: { port: relay.port } });
    return { relay, transactions };
  };
  const logs = [await stored(10_000), await stored(100_000)];

  const startUp =
    ({ relay }) =>
    async () => {
      await relay.kill();
      const started = Date.now();
      await relay.restart();
      return Date.parse(/^(\S+) INFO +listening on/m.exec(relay.log())?.[1] ?? "") - started;
    };
  const seek = ({ relay, transactions }) => {
    let step = 0;
    return () => {
      const sequence = 10 + Math.floor(((++step * 0.618034) % 1) * (transactions - 20));
      return readers.seek(readerOf(relay, { gtids: `0-${primary.serverId}-${sequence}` }));
    };
  };
  const [usualStart, largeStart] = await inTurn(logs.map(startUp), ROUNDS * 3);
  report("Start-up after kill -9, ms: 1.6 GB stored, against 160 MB", largeStart, usualStart, { atMost: 1.5 });
  const [usualSeek, largeSeek] = await inTurn(logs.map(seek), ROUNDS * 30);
  report("GTID seek, ms: 1.6 GB stored, against 160 MB", largeSeek, usualSeek, { atMost: 1.5 });
}

export async function hugeTransaction(): Promise<void> {
  const primary = await bulkPrimary();
  await primary.sql(insert(10_200_000));
  const [peaks] = await inTurn(
    [
      async () => {
        const relay = await startRelay({
          source: primary,
          flags: ["--include", "shop", "--rewrite-db", "shop:shop_copy"],
        });
        await eventually(async () => (await relay.status()).feeds[0].log.bytes > 2e9, 300_000);
        await readers.catchUp(readerOf(relay, { gtids: "" }), 1, await transactionsOf(primary));
        return peakMegabytes(relay.pid());
      },
    ],
    1,
  );
  report("Peak memory, a 2 GB transaction through a feed, MB", peaks, undefined, { atMost: 300 });
}
