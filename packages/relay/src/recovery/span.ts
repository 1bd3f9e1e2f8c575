/** Finds where a span of history starts, and goes through its transactions. It refuses a span that has a hole. */

import { ProtocolError } from "@binrelay/protocol";
import { FIRST_EVENT_OFFSET, type Gtid, type GtidState, parseFileName } from "@binrelay/protocol/binlog";
import { Data, Effect, type Scope, Stream } from "effect";
import {
  followsBreak,
  type Log,
  type LogError,
  type LogFile,
  type Mark,
  readTransactions,
  type StoredTransaction,
  withIdleDomains,
} from "../log/index.ts";

export class RecoveryError extends Data.TaggedError("RecoveryError")<{ readonly message: string }> {}

export const refusal = (message: string): RecoveryError => new RecoveryError({ message });

/** One GTID, a range or a set. */
export interface GtidChoice {
  readonly text: string;
  has(gtid: Gtid): boolean;
  anyIn(state: GtidState): boolean;
  /** Undefined for a range without an end. */
  allIn(state: GtidState): boolean | undefined;
}

/** An empty `table` stands for the database as a whole. */
export type TableTest = (database: string, table: string) => boolean;

/** Reading starts at `mark`. The span starts at the first transaction after it that is not `isEarlier`. */
export interface SpanStart {
  readonly mark: Mark;
  /** It is asked about each transaction in turn. It may throw a `ProtocolError`. */
  isEarlier(transaction: StoredTransaction): boolean;
}

type Failure = RecoveryError | LogError;

export const at = (mark: Mark): SpanStart => ({ mark, isEarlier: () => false });

export const timeText = (seconds: number): string => new Date(seconds * 1000).toISOString().replace(".000", "");

export const startOf = (log: Log, file: LogFile): Effect.Effect<Mark, LogError> =>
  Effect.map(log.head(file), ({ start }) => start);

/** `[TIMELINE/]FILE[:OFFSET]`. Undefined if the text has another form. */
const findPosition = Effect.fnUntraced(function* (log: Log, text: string): Effect.fn.Return<Mark | undefined, Failure> {
  const [, timeline, name = "", offset = FIRST_EVENT_OFFSET] = /^(?:(\d+)\/)?(.+\.\d+)(?::(\d+))?$/.exec(text) ?? [];
  if (parseFileName(name) === undefined) return undefined;
  const isMeant = (file: LogFile): boolean =>
    file.name === name && file.timeline.number === Number(timeline ?? file.timeline.number);
  const [file, other] = log.files().filter(isMeant);
  if (file === undefined) return yield* refusal(`${text} is not stored; the oldest file is ${log.files()[0]?.name}`);
  if (other !== undefined) {
    return yield* refusal(
      `several timelines have a ${name}; write ${file.timeline.number}/${text} or ${other.timeline.number}/${text}`,
    );
  }
  const mark = yield* log.markAt({ file, offset: Number(offset) });
  return mark.insideTransaction ? yield* refusal(`${text} is inside a transaction`) : mark;
});

const findGtids = Effect.fnUntraced(function* (log: Log, text: string): Effect.fn.Return<SpanStart, Failure> {
  const end = log.end() as Mark;
  const { flavour } = yield* log.head(end.file);
  const position = yield* Effect.try({
    try: () => flavour.parseGtids(text),
    catch: () =>
      refusal(`expected FILE:OFFSET, a time, or a GTID position of this log, such as "${end.gtids.position()}"`),
  });
  const { unlogged } = end.file.timeline;
  if (unlogged !== undefined && !position.containsAll(unlogged)) {
    return yield* refusal(`the source never logged ${unlogged.position()}, which "${text}" lacks; use a later backup`);
  }
  const divergence = flavour.divergence(position, end.gtids);
  if (divergence !== undefined) return yield* refusal(divergence);
  if (!(unlogged ? end.gtids.extendedBy(unlogged) : end.gtids).containsAll(position)) {
    return yield* refusal(`"${text}" is beyond what is stored, which ends at "${end.gtids.position()}"`);
  }
  const whole = yield* withIdleDomains(log, position);
  const mark = yield* log.seek((gtids) => flavour.hasPassed(whole, gtids));
  if (mark === undefined) return yield* refusal(`what follows "${text}" has been purged, or was never stored`);
  const cursor = flavour.cursor(whole, { start: mark.gtids, end: end.gtids });
  return {
    mark,
    isEarlier: ({ gtid, file, offset }) => {
      if (gtid !== undefined) return cursor.skips(gtid);
      throw new ProtocolError(`what is at ${file.name}:${offset} has no GTID; start from FILE:OFFSET instead`);
    },
  };
});

/** The local files, if all that is only archived came before that time: the store may be away. Otherwise all. */
const filesToSearch = Effect.fnUntraced(function* (
  log: Log,
  seconds: number,
): Effect.fn.Return<ReadonlyArray<LogFile>, LogError> {
  const files = log.files();
  const local = files.filter(log.store.isOnDisk);
  if (local[0] === undefined || local[0] === files[0]) return files;
  const { file, gtids, timestamp } = yield* startOf(log, local[0]);
  // A file that was begun before its server took over says nothing of when the timeline before it ended.
  const isPastTakeover =
    file.timeline.number === files[0]?.timeline.number || file.timeline.inherited?.containsAll(gtids) === false;
  return isPastTakeover && timestamp < seconds ? local : files;
});

/** From the first transaction of that time or later. */
export const findTime = Effect.fnUntraced(function* (log: Log, seconds: number): Effect.fn.Return<SpanStart, Failure> {
  const files = yield* filesToSearch(log, seconds);
  let mark = yield* startOf(log, files[0] as LogFile);
  const isSourcesFirst = mark.gtids.isEmpty && parseFileName(mark.file.name)?.number === 1;
  if (mark.timestamp >= seconds && !isSourcesFirst) {
    return yield* refusal(`what is stored begins at ${timeText(mark.timestamp)}, not before ${timeText(seconds)}`);
  }
  // A standby's file can be older than the last files of the timeline before it, so each timeline is searched apart.
  for (let from = 0; from < files.length; ) {
    const timeline = files.filter((file) => file.timeline.number === files[from]?.timeline.number);
    let [low, high] = [0, timeline.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      const start = yield* startOf(log, timeline[middle] as LogFile);
      if (start.timestamp < seconds) [mark, low] = [start, middle + 1];
      else high = middle;
    }
    const last = timeline.at(-1) as LogFile;
    if (
      low < timeline.length ||
      (yield* log.markAt({ file: last, offset: yield* log.size(last) })).timestamp >= seconds
    )
      break;
    from += timeline.length;
  }
  let hasBegun = false;
  return {
    mark,
    isEarlier: ({ timestamp }) => {
      hasBegun ||= timestamp >= seconds;
      return !hasBegun;
    },
  };
});

/** `from` is `oldest`, a position in a file, a GTID position, or a time in seconds. */
export const findPoint = Effect.fnUntraced(function* (
  log: Log,
  from: string | number,
): Effect.fn.Return<SpanStart, Failure> {
  if (typeof from === "number") return yield* findTime(log, from);
  if (from === "oldest") return at(yield* startOf(log, log.files()[0] as LogFile));
  const mark = yield* findPosition(log, from);
  return mark ? at(mark) : yield* findGtids(log, from);
});

/** A source that was reset and accepted uses its GTIDs again, and the oldest transaction with one may not be meant. */
export const refuseIfReused = (log: Log, choice: GtidChoice): Effect.Effect<void, RecoveryError> => {
  const restart = log.files().slice(1).findLast(followsBreak);
  if (restart === undefined || !choice.anyIn((log.end() as Mark).gtids)) return Effect.void;
  const where = `${restart.timeline.number}/${restart.name}`;
  return Effect.fail(
    refusal(
      `the history starts again at ${where}, so ${choice.text} may occur twice; give --from ${where} or --from oldest`,
    ),
  );
};

const checkJoin = Effect.fnUntraced(function* (
  log: Log,
  last: LogFile,
  next: LogFile,
  state: GtidState,
): Effect.fn.Return<void, Failure> {
  const hole = (why: string): RecoveryError => refusal(`the span is not wholly stored: after ${last.name}, ${why}`);
  if (followsBreak(next)) return yield* hole("a source was accepted that does not continue it");
  if (last.timeline.continuity.record.gaps?.includes(last.number))
    return yield* hole("the source purged files that were never stored");
  const { gtids } = yield* startOf(log, next);
  if (!state.containsAll(gtids))
    return yield* hole(`the GTIDs jump from "${state.position()}" to "${gtids.position()}"`);
});

/** Gives `visit` each transaction with the state before it, until it says false. Says whether it did. */
export const eachTransaction = Effect.fnUntraced(function* (
  log: Log,
  { mark, isEarlier }: SpanStart,
  visit: (transaction: StoredTransaction, before: GtidState) => Effect.Effect<boolean, Failure>,
): Effect.fn.Return<boolean, Failure, Scope.Scope> {
  const state = mark.gtids.clone();
  let stopped = false;
  const steps = readTransactions((yield* log.reader("recovery")).stream(mark, { follow: false }));
  yield* Stream.runForEachWhile(
    steps,
    Effect.fnUntraced(function* (step): Effect.fn.Return<boolean, Failure> {
      if (step._tag === "NextFile") yield* checkJoin(log, step.end.file, step.file, state);
      for (const transaction of step._tag === "Transactions" ? step.transactions : []) {
        const passedOver = yield* Effect.try({
          try: () => isEarlier(transaction),
          catch: (error) => refusal((error as Error).message),
        });
        stopped = !passedOver && !(yield* visit(transaction, state));
        if (stopped) return false;
        if (transaction.gtid) state.add(transaction.gtid);
      }
      return true;
    }),
  );
  return stopped;
}, Effect.scoped);

/** Its GTID, or where it is. */
export const nameOf = ({ gtid, head, file, offset }: StoredTransaction): string =>
  gtid ? head.flavour.formatGtid(gtid) : `${file.name}:${offset}`;
