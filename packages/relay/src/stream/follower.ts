/** Sends a log's transactions to a sink from a position on, and commits between them. */

import { Clock, Effect, Schedule, type Scope, Stream } from "effect";
import {
  followsBreak,
  type Log,
  type LogError,
  type Position,
  readTransactions,
  type StoredTransaction,
  samePosition,
  type TransactionStep,
} from "../log/index.ts";
import type { Decided } from "./decisions.ts";
import type { Outbox } from "./outbox.ts";
import type { Outcome } from "./outcome.ts";
import { placeOf, type Resumption, resume, type SourceGtids, type StreamPosition } from "./position.ts";
import { PreparedTransactions } from "./prepared.ts";
import { type Culprit, failure, halt, StreamStop, sameCulprit, stopFor } from "./stop.ts";
import { Translator, type TranslatorOptions } from "./translator.ts";
import { gtidOf, outcomeOf, walk } from "./walk.ts";

/** What the sink now holds. */
export interface Committed {
  readonly fileNumber: number;
  readonly offset: number;
  readonly gtids: string;
  /** Of the last transaction, in seconds. */
  readonly timestamp: number;
  /** The number of the oldest file that the stream still needs. */
  readonly keepFrom: number;
  readonly records: number;
  /** Whether that is all that the log had. */
  readonly isLevel: boolean;
}

interface FollowerOptions {
  readonly name: string;
  readonly log: Log;
  readonly outbox: Outbox;
  readonly translation: TranslatorOptions;
  readonly commitEveryMs: number;
  readonly source: Effect.Effect<SourceGtids, StreamStop>;
  readonly decided: Decided | undefined;
  /**
   * A transaction that an attempt halted at. It gets a commit of its own, so that the stream halts just there, and not
   * at a later one that is read while the sink has yet to answer.
   */
  readonly suspect: Culprit | undefined;
  onCommit(committed: Committed): void;
  /** The log does not have the stream's position yet. */
  onWaiting(message: string): void;
}

/** Between commits while there is a backlog, or nothing but the position to store. */
const SLOW_COMMIT_MS = 1000;
const IDLE_MS = { least: 20, most: 250 };
/** What precedes a transaction of this size does not wait for it. */
const LARGE_BYTES = 16 << 20;
const POSITION_RETRY_MS = 1000;
const NONE: ReadonlyArray<string> = [];

type Failure = StreamStop | LogError;

const mayPass = (error: Failure): boolean => error instanceof StreamStop && error.reason === "failure";

/**
 * Each attempt opens the sink, and so fences a relay that could go on. So this one lasts until the log has the position.
 * It then fails, since another relay may have moved the position meanwhile.
 */
const resumeOrWait = (
  { log, source, onWaiting }: FollowerOptions,
  start: StreamPosition,
): Effect.Effect<Resumption, Failure> => {
  const once = Effect.flatMap(source, (gtids) => resume(log, start, gtids));
  const wait = once.pipe(
    Effect.tapError((error) => Effect.sync(() => mayPass(error) && onWaiting(error.message))),
    Effect.retry({ while: mayPass, schedule: Schedule.spaced(POSITION_RETRY_MS) }),
    Effect.andThen(Effect.fail(failure({ message: "it has waited for its position, and must read it again" }))),
  );
  return Effect.catchIf(once, mayPass, () => wait);
};

export const follow = Effect.fnUntraced(function* (
  options: FollowerOptions,
  start: StreamPosition,
): Effect.fn.Return<void, Failure, Scope.Scope> {
  const { name, log, outbox, translation, commitEveryMs, decided, suspect, onCommit } = options;
  const reader = yield* log.reader(`stream ${name}`);
  const resumption = yield* resumeOrWait(options, start);
  const prepared = yield* PreparedTransactions.restore(log, start.prepared ?? []);
  let { sent } = resumption;
  let { timestamp } = resumption.from;
  let at: Position = resumption.from;
  let last = { at, time: 0, wasLevel: false };

  const report = (records: number, isLevel: boolean): void => {
    const { file, offset } = at;
    const keepFrom = Math.min(file.number, prepared.oldestFile());
    onCommit({ fileNumber: file.number, offset, gtids: sent.position(), timestamp, keepFrom, records, isLevel });
  };

  const commit = Effect.fnUntraced(function* (isLevel: boolean): Effect.fn.Return<void, Failure> {
    const records = outbox.uncommitted;
    const position: StreamPosition = {
      gtids: sent.position(),
      place: yield* placeOf(log, at),
      prepared: prepared.list(),
    };
    last = { at, time: yield* Clock.currentTimeMillis, wasLevel: isLevel };
    yield* outbox.commit(JSON.stringify(position));
    report(records, isLevel);
  });

  const commitIfDue = Effect.fnUntraced(function* (isLevel: boolean): Effect.fn.Return<void, Failure> {
    if (samePosition(at, last.at)) {
      if (isLevel && !last.wasLevel) report(0, true);
      last.wasLevel ||= isLevel;
      return;
    }
    const isAwaited = isLevel && (outbox.uncommitted > 0 || !last.wasLevel);
    const sinceMs = Math.abs((yield* Clock.currentTimeMillis) - last.time);
    if (sinceMs >= Math.max(commitEveryMs, isAwaited ? 0 : SLOW_COMMIT_MS)) yield* commit(isLevel);
  });

  const translate = (
    transaction: StoredTransaction,
    outcome: Outcome,
    dropped: ReadonlyArray<string>,
  ): Effect.Effect<void, Failure> => {
    const terms = { file: transaction.file.name, gtid: gtidOf(transaction), outcome, dropped };
    return walk(log, transaction, new Translator(translation, terms), outbox);
  };

  const send = Effect.fnUntraced(function* (
    transaction: StoredTransaction,
    orders: Decided | undefined,
  ): Effect.fn.Return<void, Failure> {
    const outcome = yield* outcomeOf(log, transaction);
    const { xa } = outcome;
    const dropped = orders?.dropped ?? NONE;
    if (xa === undefined) return orders?.skip ? undefined : yield* translate(transaction, outcome, dropped);
    if (xa.step === "prepare") return prepared.add(xa.id, transaction);
    if (xa.step === "commit" && !orders?.skip) {
      const rows = yield* prepared.find(xa.id, transaction);
      if (!rows) return yield* halt(`it commits XA transaction ${xa.id}, whose rows ${log.label} does not have`);
      yield* translate(rows, yield* outcomeOf(log, rows), dropped);
    }
    prepared.forget(xa.id);
  });

  const take = Effect.fnUntraced(function* (step: TransactionStep): Effect.fn.Return<void, Failure> {
    if (step._tag === "CaughtUp") {
      at = step.position;
      return yield* commitIfDue(true);
    }
    if (step._tag === "NextFile") {
      const { start, flavour } = yield* log.head(step.file);
      const lacksGtids = flavour.name === "mysql" && !sent.containsAll(start.gtids);
      if (followsBreak(step.file) || lacksGtids) {
        at = step.end;
        yield* commit(false);
        const why = followsBreak(step.file) ? "another source was accepted" : "the source has GTIDs that no file holds";
        const advice = `to go on after it, resume it with --from ${step.file.name}`;
        return yield* halt(`the history of ${log.label} breaks, as ${why}; ${advice}`);
      }
      at = start;
      if (start.gtids.containsAll(sent)) sent = start.gtids.clone();
      return;
    }
    for (const transaction of step.transactions) {
      const { file, offset, end, gtid } = transaction;
      const culprit = { name: gtidOf(transaction) ?? `${file.name}:${offset}`, timestamp: transaction.timestamp };
      const isSuspect = sameCulprit(culprit, suspect);
      if (gtid === undefined || !resumption.cursor?.skips(gtid)) {
        if (isSuspect || end - offset > LARGE_BYTES) yield* commit(false);
        const orders = sameCulprit(culprit, decided?.culprit) ? decided : undefined;
        outbox.enter(culprit, orders?.dropped ?? NONE);
        yield* Effect.catchTag(send(transaction, orders), "StreamStop", (stop) => {
          const isOwn = stop.reason === "halt" && stop.culprit === undefined;
          // Even a transaction that cannot be looked through can be skipped.
          if (isOwn && orders?.skip) return Effect.void;
          return Effect.fail(isOwn ? new StreamStop({ ...stopFor(stop), culprit }) : stop);
        });
        if (gtid) sent.add(gtid);
      }
      at = { file, offset: end };
      timestamp = transaction.timestamp;
      if (isSuspect) yield* commit(false);
    }
    // All that have their bytes at hand lie in one chunk.
    const chunk = step.transactions.at(-1)?.bytes;
    if (chunk) log.io.buffers.recycle(chunk);
    yield* commitIfDue(false);
  });

  // At once, so that `from` counts only once, and the sink knows its owner.
  yield* commit(false);
  const idleMs = Math.min(Math.max(commitEveryMs / 4 || IDLE_MS.most, IDLE_MS.least), IDLE_MS.most);
  yield* Stream.runForEach(readTransactions(reader.stream(at, { follow: true, idleMs })), take);
});
