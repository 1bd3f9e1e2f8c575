/** What the primary's commits pay for 200 readers that follow them, and how late those readers get them. */

import { inTurn, percentile, readerOf, readers, report, transactionsOf } from "./stage.ts";
import { startWriters } from "./writers.ts";

/** Of the warm-up, and again of the measurement. */
const SECONDS = 4;

export async function liveReaders(): Promise<void> {
  const { primary, rate, reset, startCurrent } = await startWriters();
  const measure =
    (serve, pace = 0) =>
    async () => {
      await reset();
      const server = await serve();
      const before = await transactionsOf(primary);
      await readers.attach(readerOf(server, { gtids: await primary.gtids() }), 200);
      await rate({ threads: 16, seconds: SECONDS, rate: pace });
      const warmed = await transactionsOf(primary);
      await readers.awaitLive(warmed - before);
      await readers.probe(primary.port);
      const started = performance.now();
      const commits = await rate({ threads: 16, seconds: SECONDS, rate: pace });
      await readers.stopProbing();
      const total = await transactionsOf(primary);
      await readers.awaitLive(total - before);
      const delivered = ((total - warmed) * 1000) / (performance.now() - started);
      const delays = await readers.detach(total - before);
      return [commits, percentile(delays, 0.5), percentile(delays, 0.99), delivered];
    };
  const of = (samples: number[][], index: number): number[] => samples.map((sample) => sample[index]);
  for (const pace of [0, 1000]) {
    const [ours, theirs] = await inTurn([measure(startCurrent, pace), measure(() => primary, pace)]);
    if (pace === 0) {
      report("Commits/s, 16 writers, 200 live readers", of(ours, 0), of(theirs, 0), { atLeast: 2 });
      report("... counting the time until every reader has them all", of(ours, 3), of(theirs, 3));
    }
    const load = pace === 0 ? "at that full load" : `at ${pace} commits/s`;
    report(`Commit to reader ${load}, p50, ms`, of(ours, 1), of(theirs, 1));
    report(`Commit to reader ${load}, p99, ms`, of(ours, 2), of(theirs, 2), pace === 0 ? { atMost: 1 } : undefined);
  }
}
