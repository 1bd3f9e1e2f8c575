/** The source side's counters, and what it knows of how far behind it is. */

import type { AckStatus, SourceStatus } from "../status.ts";
import type { StoredRead } from "./ingest.ts";

const ACK_BUCKETS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 10];

/** Timestamps are whole seconds, and so is the reading of the source's clock. */
const CLOCK_MARGIN_MS = 2000;

export class Meter {
  /** The mirror holds all that the source had at this time, on `performance.now()`'s clock. */
  levelAt = 0;
  /** Rises with each batch and each heartbeat. */
  pulse = 0;
  /** When the last heartbeat came, unless events or a new connection have followed it. */
  lastHeartbeatAt: number | undefined;
  private lagSeconds = 0;
  private receivedBytes = 0;
  private receivedTransactions = 0;
  private connections = 0;
  private ackSeconds = 0;
  private ackCount = 0;
  private readonly ackCounts = ACK_BUCKETS.map(() => 0);
  /** When the source's clock read zero. */
  private epoch = 0;

  connected(sourceSeconds: number): void {
    this.connections++;
    this.epoch = performance.now() - sourceSeconds * 1000;
    this.lastHeartbeatAt = undefined;
  }

  /** Follows a clock that was set while connected. */
  clockRead(offsetMs: number): void {
    const epoch = performance.now() - (Date.now() + offsetMs);
    if (Math.abs(epoch - this.epoch) > CLOCK_MARGIN_MS) this.epoch = epoch;
  }

  stored({ end, bytes, transactions, receivedAt }: StoredRead): void {
    this.pulse++;
    this.receivedBytes += bytes;
    this.receivedTransactions += transactions;
    this.lastHeartbeatAt = undefined;
    if (transactions === 0) return;
    // A transaction is logged after it began, so all that was logged before it began is stored.
    const beganAt = this.epoch + end.timestamp * 1000;
    this.lagSeconds = Math.max(0, Math.floor((receivedAt - beganAt) / 1000));
    if (beganAt <= receivedAt + CLOCK_MARGIN_MS) this.levelAt = Math.max(this.levelAt, beganAt - CLOCK_MARGIN_MS);
  }

  /**
   * One heartbeat may have sat in a buffer, with commits behind it. Two that arrive apart show an idle source, unless
   * it is a relay, which is idle also while its own source is out of reach.
   */
  idle(heartbeatMs: number, isRelay: boolean): void {
    this.pulse++;
    const now = performance.now();
    const previous = this.lastHeartbeatAt;
    if (!isRelay && previous !== undefined && now - previous >= heartbeatMs / 2) this.levelAt = previous;
    this.lastHeartbeatAt = now;
    this.lagSeconds = 0;
  }

  acknowledged(receivedAt: number): void {
    const seconds = (performance.now() - receivedAt) / 1000;
    this.ackSeconds += seconds;
    this.ackCount++;
    const bucket = ACK_BUCKETS.findIndex((limit) => seconds <= limit);
    if (bucket >= 0) this.ackCounts[bucket] = (this.ackCounts[bucket] ?? 0) + 1;
  }

  status(): Pick<SourceStatus, "receivedBytes" | "receivedTransactions" | "connections" | "acks" | "lagSeconds"> {
    let count = 0;
    const buckets: AckStatus["buckets"] = ACK_BUCKETS.map((upToSeconds, index) => {
      count += this.ackCounts[index] ?? 0;
      return { upToSeconds, count };
    });
    const { receivedBytes, receivedTransactions, connections, lagSeconds } = this;
    const acks = { count: this.ackCount, totalSeconds: this.ackSeconds, buckets };
    return { receivedBytes, receivedTransactions, connections, lagSeconds, acks };
  }
}
