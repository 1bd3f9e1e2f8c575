/** Reads a log as whole transactions, each once: those that a timeline repeats are left out. */

import { ProtocolError } from "@binrelay/protocol";
import {
  EventType,
  eventLength,
  eventTimestamp,
  eventType,
  type Gtid,
  Step,
  TransactionTracker,
} from "@binrelay/protocol/binlog";
import { Effect, Option, Stream } from "effect";
import { isRepeat } from "./continuity.ts";
import { damaged } from "./file-reader.ts";
import type { Chunk, FileHead, Log, LogError, Position, ReadStep } from "./log.ts";
import { chunkAt } from "./stream.ts";

/** An Incident event between transactions counts as one, without a GTID. */
export interface StoredTransaction extends Position {
  /** The offset after its last event. */
  readonly end: number;
  readonly head: FileHead;
  readonly gtid: Gtid | undefined;
  /** Of its first event, in seconds. */
  readonly timestamp: number;
  /** All its events, if they lay in one chunk. `transactionBytes` gives them in any case. */
  readonly bytes: Buffer | undefined;
}

export type TransactionStep =
  | { readonly _tag: "Transactions"; readonly transactions: ReadonlyArray<StoredTransaction> }
  | Exclude<ReadStep, { readonly _tag: "Events" }>;

/** Follows one file, from a point between transactions. */
class TransactionSplitter {
  private tracker: TransactionTracker | undefined;
  private began = { offset: 0, timestamp: 0 };

  /** Those that end in the chunk. Throws a `ProtocolError`. */
  split({ file, offset: base, head, bytes }: Chunk): Array<StoredTransaction> {
    this.tracker ??= new TransactionTracker(head.format);
    const found: Array<StoredTransaction> = [];
    for (let at = 0; at < bytes.length; at += eventLength(bytes, at)) {
      const step = this.tracker.step(bytes, at);
      if (step === Step.inside || (step === Step.outside && eventType(bytes, at) !== EventType.Incident)) continue;
      if (step !== Step.ends) this.began = { offset: base + at, timestamp: eventTimestamp(bytes, at) };
      if (step === Step.begins) continue;
      const { offset, timestamp } = this.began;
      const gtid = step === Step.outside ? undefined : this.tracker.gtid;
      if (gtid !== undefined && isRepeat({ file, offset }, gtid)) continue;
      const end = base + at + eventLength(bytes, at);
      const whole = offset >= base ? bytes.subarray(offset - base, end - base) : undefined;
      found.push({ file, offset, end, head, gtid, timestamp, bytes: whole });
    }
    return found;
  }
}

/** `steps` must start between transactions. */
export const readTransactions = (steps: Stream.Stream<ReadStep, LogError>): Stream.Stream<TransactionStep, LogError> =>
  Stream.suspend(() => {
    let splitter = new TransactionSplitter();
    return Stream.mapEffect(steps, (step): Effect.Effect<TransactionStep, LogError> => {
      if (step._tag === "NextFile") splitter = new TransactionSplitter();
      if (step._tag !== "Events") return Effect.succeed(step);
      try {
        return Effect.succeed({ _tag: "Transactions", transactions: splitter.split(step.chunk) });
      } catch (error) {
        if (!(error instanceof ProtocolError)) throw error;
        return Effect.fail(damaged(step.chunk, error.message));
      }
    });
  });

/** A transaction's events in runs of whole ones, so that one of any size passes in little memory. */
export const transactionBytes = (
  log: Pick<Log, "read">,
  { file, offset, end, bytes }: Pick<StoredTransaction, "file" | "offset" | "end" | "bytes">,
): Stream.Stream<Buffer, LogError> =>
  bytes !== undefined
    ? Stream.succeed(bytes)
    : Stream.paginate(offset, (from) =>
        Effect.map(chunkAt(log, { file, offset: from }), (chunk) => {
          const next = from + chunk.length;
          return [[chunk.bytes.subarray(0, end - from)], next < end ? Option.some(next) : Option.none()] as const;
        }),
      );
