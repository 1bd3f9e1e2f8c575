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
  const compare = (pace: number) => inTurn([measure(startCurrent, pace), measure(() => primary, pace)]);
  const reportDelays = (load: string, [ours, theirs]: number[][][], target?: { atMost: number }): void => {
    report(`Commit to reader ${load}, p50, ms`, of(ours, 1), of(theirs, 1));
    report(`Commit to reader ${load}, p99, ms`, of(ours, 2), of(theirs, 2), target);
  };

  const [ours, theirs] = await compare(0);
  report("Commits/s, 16 writers, 200 live readers", of(ours, 0), of(theirs, 0), { atLeast: 2 });
  report("... counting the time until every reader has them all", of(ours, 3), of(theirs, 3));
  reportDelays("at that full load", [ours, theirs], { atMost: 1 });
  // A little under what the primary reached, so that sysbench's queue does not overflow when it falls short.
  const most = Math.round(0.8 * percentile(of(theirs, 0), 0.5));
  reportDelays(`at 80% of the primary's full load, ${most} commits/s`, await compare(most));
  reportDelays("at 1000 commits/s", await compare(1000));
}
