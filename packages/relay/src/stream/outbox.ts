/** Gathers records into batches for a sink. One batch is written while the next is gathered. */

import { Rejected, type Sink, type SinkRecord } from "@binrelay/plugins/api";
import { Effect, Fiber, type Scope } from "effect";
import { subjectOf } from "./decisions.ts";
import { callSink, type SinkCalls } from "./sink.ts";
import { type Culprit, halt, type StreamStop } from "./stop.ts";

/** In characters. */
const BATCH_SIZE = 512 << 10;
/** What a record counts for beside its text. */
const RECORD_OVERHEAD = 64;

export class Outbox {
  /** How many records the next commit covers. */
  uncommitted = 0;
  private records: Array<SinkRecord> = [];
  private culprits: Array<Culprit> = [];
  private size = 0;
  private writing: Fiber.Fiber<void, StreamStop> | undefined;
  private culprit: Culprit = { name: "", timestamp: 0 };
  private dropped: ReadonlyArray<string> = [];

  constructor(
    private readonly sink: Sink,
    private readonly calls: SinkCalls,
    private readonly scope: Scope.Scope,
  ) {}

  get isFull(): boolean {
    return this.size >= BATCH_SIZE;
  }

  /** Names the transaction that the next records come from, and what the operator dropped of it. */
  enter(culprit: Culprit, dropped: ReadonlyArray<string>): void {
    this.culprit = culprit;
    this.dropped = dropped;
  }

  readonly add = (record: SinkRecord): void => {
    if (this.dropped.length > 0 && this.dropped.includes(subjectOf(record))) return;
    this.records.push(record);
    this.culprits.push(this.culprit);
    this.size += RECORD_OVERHEAD + (record.key?.length ?? 0) + (record.value?.length ?? 0);
    this.uncommitted++;
  };

  /** Waits for the batch before, and starts to write this one. */
  flush(): Effect.Effect<void, StreamStop> {
    return Effect.gen({ self: this }, function* () {
      const write = yield* this.takeBatch();
      this.writing = yield* Effect.forkIn(write, this.scope, { startImmediately: true });
      // The write gets under way only once this fiber lets go of the thread.
      yield* Effect.yieldNow;
    });
  }

  commit(position: string): Effect.Effect<void, StreamStop> {
    return Effect.gen({ self: this }, function* () {
      yield* yield* this.takeBatch();
      yield* callSink(this.calls, () => this.sink.commit(position));
      this.uncommitted = 0;
    });
  }

  /** Gives the writing of what has been gathered, once the write before has ended. */
  private takeBatch(): Effect.Effect<Effect.Effect<void, StreamStop>, StreamStop> {
    const { records, culprits, writing } = this;
    [this.records, this.culprits, this.size, this.writing] = [[], [], 0, undefined];
    const blame = (error: unknown): unknown => {
      if (!(error instanceof Rejected) || !records.includes(error.record)) return error;
      const { record, message } = error;
      const details = { culprit: culprits[records.indexOf(record)], subject: subjectOf(record) };
      return halt(`sink ${this.calls.name} rejects a record of ${record.topic}: ${message}`, details);
    };
    const write = callSink(this.calls, () => Effect.mapError(this.sink.write(records), blame));
    return Effect.as(writing ? Fiber.join(writing) : Effect.void, records.length > 0 ? write : Effect.void);
  }
}
