/** Catch-up from a backlog, against MariaDB serving the same files, and the relay's memory with many readers. */

import { startRelay } from "../harness/index.ts";
import { type Backlog, inTurn, peakMegabytes, ROUNDS, readerOf, readers, report } from "./stage.ts";

export async function catchUp({ primary, points: { all, quarter } }: Backlog): Promise<void> {
  const relay = await startRelay({ source: primary });
  await relay.caughtUp(primary);
  const compare = async (work: string, measure: (server) => Promise<number>, atLeast?: number, rounds = ROUNDS) => {
    const [ours, theirs] = await inTurn([() => measure(relay), () => measure(primary)], rounds);
    report(`${work}, MB/s`, ours, theirs, atLeast ? { atLeast } : undefined);
  };
  const many =
    (from, tls = false, staggerMs = 0) =>
    (server) =>
      readers.catchUp(readerOf(server, from, tls), 64, quarter.remaining, staggerMs);

  const one = (server) => readers.catchUp(readerOf(server, all.position), 1, all.remaining);
  await compare("Catch-up, 1 reader", one, 1, ROUNDS * 3);
  await compare("Catch-up, 64 readers by position", many(quarter.position), 3);
  await compare("Catch-up, 64 readers by GTID", many({ gtids: quarter.gtids }), 3);
  await compare("Catch-up, 64 readers starting 40 ms apart", many(quarter.position, false, 40), 2.5);
  await compare("Catch-up, 64 readers with TLS", many(quarter.position, true), 2);
}

export async function manyReaders({ primary, points: { tail } }: Backlog): Promise<void> {
  const [peaks] = await inTurn([
    async () => {
      const relay = await startRelay({ source: primary });
      await relay.caughtUp(primary);
      await readers.attach(readerOf(relay, tail.position), 999, 1);
      await readers.detach(tail.remaining);
      return peakMegabytes(relay.pid());
    },
  ]);
  report("Peak memory, 1,000 readers catching up, one stalled, MB", peaks, undefined, { atMost: 300 });
}
