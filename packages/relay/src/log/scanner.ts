/** Carries a mark forward over events: the one place where offsets, transaction counts and GTID states are derived. */

import { ProtocolError, viewOf } from "@binrelay/protocol";
import {
  eventLengthIn,
  eventLogPos,
  eventTimestamp,
  type GtidState,
  Step,
  TransactionTracker,
} from "@binrelay/protocol/binlog";
import { isRepeat } from "./continuity.ts";
import type { FileHead, LogFile, Mark } from "./log.ts";

export class Scanner {
  /** Where the next event starts. */
  offset: number;
  /** The last offset that lay between transactions. */
  boundary: number;
  transactions: number;
  private committed: number;
  private timestamp: number;
  private readonly file: LogFile;
  private readonly gtids: GtidState;
  private readonly tracker: TransactionTracker;

  constructor(head: FileHead, from: Mark) {
    this.file = from.file;
    this.offset = this.boundary = from.offset;
    this.transactions = from.transactions;
    this.committed = from.committed;
    this.timestamp = from.timestamp;
    this.gtids = from.gtids.clone();
    this.tracker = new TransactionTracker(head.format);
  }

  /** The mark at `boundary`. */
  mark(): Mark {
    const { file, boundary, transactions, committed, timestamp } = this;
    return { file, offset: boundary, transactions, committed, timestamp, gtids: this.gtids.clone() };
  }

  /** Takes verified events, stopping before one if `done` says so. Throws a `ProtocolError` at `offset`. */
  advance(events: Buffer, done?: (scanner: Scanner) => boolean): void {
    const view = viewOf(events);
    for (let at = 0, size = events.length; at < size && !done?.(this); ) {
      const length = eventLengthIn(view, at);
      const step = this.tracker.step(events, at);
      if (step === Step.begins) this.checkPlace(eventLogPos(events, at), this.offset + length);
      this.offset += length;
      if (step === Step.ends || step === Step.whole) this.count();
      if (step !== Step.begins && step !== Step.inside) {
        this.boundary = this.offset;
        this.timestamp = eventTimestamp(events, at);
      }
      at += length;
    }
  }

  /** Checksums cannot show that a whole event is missing, but the next transaction's log_pos does. */
  private checkPlace(logPos: number, end: number): void {
    if (logPos !== 0 && logPos !== end % 2 ** 32) {
      throw new ProtocolError(`an event that ends at ${end} says that it ends at ${logPos}, so events are missing`);
    }
  }

  private count(): void {
    const { gtid } = this.tracker;
    if (gtid !== undefined) {
      if (isRepeat({ file: this.file, offset: this.boundary }, gtid)) return;
      this.gtids.add(gtid);
    }
    this.transactions++;
    this.committed = this.offset;
  }
}
