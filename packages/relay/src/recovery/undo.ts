/** Finds chosen transactions, and gives the SQL that reverses their rows. It runs nothing. */

import type { GtidState } from "@binrelay/protocol/binlog";
import { Effect, Stream } from "effect";
import { type Log, type LogError, type Mark, type StoredTransaction, transactionBytes } from "../log/index.ts";
import { type ReversalOptions, TransactionReversal } from "./reversal.ts";
import {
  at,
  eachTransaction,
  findTime,
  type GtidChoice,
  nameOf,
  type RecoveryError,
  refusal,
  type SpanStart,
  timeText,
} from "./span.ts";
import { type Undone, undoScript } from "./undo-script.ts";

interface UndoOptions extends ReversalOptions {
  /** Either these, or the transactions from `start` and before `stop`, in seconds. */
  readonly gtids: ReadonlyArray<GtidChoice>;
  readonly times: { readonly start: number; readonly stop: number } | undefined;
}

interface UndoResult {
  readonly lines: Iterable<string>;
  readonly rows: number;
  /** One line for each thing that the script does not reverse. */
  readonly unreversed: ReadonlyArray<string>;
  /** Where the stored history ends, if that is before the stop time. */
  readonly endsEarlyAt: string | undefined;
}

/** The script is newest first, so all of it is in memory before any is printed. */
const MAX_SCRIPT_CHARACTERS = 256 << 20;

const findChosen = Effect.fnUntraced(function* (
  log: Log,
  gtids: ReadonlyArray<GtidChoice>,
): Effect.fn.Return<SpanStart, RecoveryError | LogError> {
  const stored = (log.end() as Mark).gtids;
  const beyond = gtids.find(({ anyIn, allIn }) => !anyIn(stored) || allIn(stored) === false);
  if (beyond) return yield* refusal(`${beyond.text} is not stored; the log ends at "${stored.position()}"`);
  const mark = yield* log.seek((state) => !gtids.some(({ anyIn }) => anyIn(state)));
  return mark ? at(mark) : yield* refusal("some of those transactions have been purged, or were never stored");
});

export const undo = Effect.fnUntraced(function* (
  log: Log,
  options: UndoOptions,
): Effect.fn.Return<UndoResult, RecoveryError | LogError> {
  const { gtids, times } = options;
  const undone: Array<Undone> = [];
  const unmet = new Set(gtids);
  let size = 0;
  const tooLarge = refusal(
    `the script would be over ${MAX_SCRIPT_CHARACTERS >> 20} MiB; choose less, or recover with export`,
  );

  const visit = Effect.fnUntraced(function* (
    transaction: StoredTransaction,
    before: GtidState,
  ): Effect.fn.Return<boolean, RecoveryError | LogError> {
    const { gtid, timestamp, head } = transaction;
    if (times ? timestamp >= times.stop : gtids.every(({ allIn }) => allIn(before))) return false;
    const chosenBy = gtids.filter(({ has }) => gtid && has(gtid));
    if (!times && chosenBy.length === 0) return true;
    for (const choice of chosenBy) unmet.delete(choice);
    const reversal = new TransactionReversal(options);
    yield* Stream.runForEach(transactionBytes(log, transaction), (bytes) => {
      reversal.add(bytes, head.format);
      return size + reversal.size > MAX_SCRIPT_CHARACTERS ? Effect.fail(tooLarge) : Effect.void;
    });
    size += reversal.size;
    const { statements, unreversed } = reversal;
    if (statements.length + unreversed.size > 0) {
      undone.push({ name: nameOf(transaction), time: timeText(timestamp), statements, unreversed: [...unreversed] });
    }
    return true;
  });

  const start = yield* times ? findTime(log, times.start) : findChosen(log, gtids);
  const reachedStop = yield* eachTransaction(log, start, visit);
  const [missed] = unmet;
  if (missed) return yield* refusal(`${missed.text} is not among the stored transactions`);
  const newest = log.end()?.timestamp ?? 0;
  if (undone.length === 0) return yield* refusal("those transactions changed no such rows");
  return {
    lines: undoScript(undone),
    endsEarlyAt: times && !reachedStop && newest < times.stop ? timeText(newest) : undefined,
    rows: undone.reduce((sum, { statements }) => sum + statements.length, 0),
    unreversed: undone.flatMap(({ name, unreversed }) => unreversed.map((what) => `${name}: ${what}`)),
  };
});
