/** The last few minutes of a relay's figures, so that the dashboard's charts are full when it opens. */

import { Effect, type Scope } from "effect";
import type { AckStatus, RelayStatus } from "../status.ts";
import { superviseEvery } from "../supervisor/index.ts";

export const HISTORY_SECONDS = 300;

/** One interval. Null where there was nothing to measure. Times are in seconds. */
export interface Sample {
  /** When it ended, on a clock that never goes back. */
  readonly at: number;
  readonly sourceLag: number | null;
  readonly feedLag: number | null;
  readonly replicaLag: number | null;
  readonly receivedBytesPerSecond: number;
  readonly sentBytesPerSecond: number;
  readonly transactionsPerSecond: number;
  readonly ackMean: number | null;
  /** The bound of the histogram's bucket that holds the 99th percentile. */
  readonly ackP99: number | null;
}

const worstLag = (readers: ReadonlyArray<{ readonly lagSeconds: number }>): number | null =>
  readers.length === 0 ? null : readers.reduce((worst, { lagSeconds }) => Math.max(worst, lagSeconds), 0);

const ackP99 = (before: AckStatus, now: AckStatus): number | null => {
  const needed = 0.99 * (now.count - before.count);
  const bucket = now.buckets.find(({ count }, index) => count - (before.buckets[index]?.count ?? 0) >= needed);
  return bucket?.upToSeconds ?? null;
};

export const sampleBetween = (before: RelayStatus, now: RelayStatus, seconds: number): Omit<Sample, "at"> => {
  const sentBefore = new Map(before.replicas.map((replica) => [replica.connectionId, replica.sentBytes]));
  const sent = now.replicas.reduce(
    (sum, { connectionId, sentBytes }) => sum + Math.max(0, sentBytes - (sentBefore.get(connectionId) ?? 0)),
    0,
  );
  const acks = now.source.acks.count - before.source.acks.count;
  return {
    sourceLag: now.source.lagSeconds,
    feedLag: worstLag(now.feeds),
    replicaLag: worstLag(now.replicas),
    receivedBytesPerSecond: (now.source.receivedBytes - before.source.receivedBytes) / seconds,
    sentBytesPerSecond: sent / seconds,
    transactionsPerSecond: (now.source.receivedTransactions - before.source.receivedTransactions) / seconds,
    ackMean: acks > 0 ? (now.source.acks.totalSeconds - before.source.acks.totalSeconds) / acks : null,
    ackP99: acks > 0 ? ackP99(before.source.acks, now.source.acks) : null,
  };
};

/** Takes a sample every second until the scope ends. */
export const recordHistory = Effect.fnUntraced(function* (
  status: Effect.Effect<RelayStatus>,
): Effect.fn.Return<() => ReadonlyArray<Sample>, never, Scope.Scope> {
  const samples: Array<Sample> = [];
  let last: { readonly status: RelayStatus; readonly ms: number } | undefined;
  const takeSample = Effect.map(status, (now) => {
    const ms = performance.now();
    if (last) samples.push({ at: ms / 1000, ...sampleBetween(last.status, now, (ms - last.ms) / 1000) });
    if (samples.length > HISTORY_SECONDS) samples.shift();
    last = { status: now, ms };
  });
  yield* takeSample;
  yield* superviseEvery("dashboard history", Effect.sleep("1 second"), takeSample);
  return () => samples;
});
