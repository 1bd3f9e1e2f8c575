/** Writes a span of history as ordinary binlog files. They appear under the folder's name only once all are whole. */

import type { GtidState } from "@binrelay/protocol/binlog";
import { Effect, type Scope, Stream } from "effect";
import { type Log, type LogError, type StoredTransaction, transactionBytes } from "../log/index.ts";
import { openExport } from "./export-files.ts";
import {
  eachTransaction,
  type GtidChoice,
  nameOf,
  type RecoveryError,
  refusal,
  type SpanStart,
  timeText,
} from "./span.ts";

interface ExportOptions {
  readonly from: SpanStart;
  /** The span ends before this transaction, or before the first of this time or later, or else with the log. */
  readonly beforeGtid: GtidChoice | undefined;
  readonly until: number | undefined;
  readonly skip: ReadonlyArray<GtidChoice>;
  readonly output: string;
}

interface Exported {
  readonly files: ReadonlyArray<string>;
  readonly transactions: number;
  readonly skipped: number;
  /** The GTID or position of the last one written. */
  readonly last: string | undefined;
}

export const exportSpan = Effect.fnUntraced(function* (
  log: Log,
  { from, beforeGtid, until, skip, output }: ExportOptions,
): Effect.fn.Return<Exported, RecoveryError | LogError, Scope.Scope> {
  const files = yield* openExport(output);
  const unmet = new Set(skip);
  const counts = { transactions: 0, skipped: 0, last: undefined as string | undefined };

  const visit = Effect.fnUntraced(function* (
    transaction: StoredTransaction,
    before: GtidState,
  ): Effect.fn.Return<boolean, RecoveryError | LogError> {
    const { gtid, timestamp } = transaction;
    if ((gtid && beforeGtid?.has(gtid)) || timestamp >= (until ?? Infinity)) return false;
    const skippedBy = skip.filter(({ has }) => gtid && has(gtid));
    for (const choice of skippedBy) unmet.delete(choice);
    if (skippedBy.length > 0) {
      counts.skipped++;
      return true;
    }
    yield* files.begin(transaction, before);
    yield* transaction.bytes
      ? files.append(transaction.bytes)
      : Stream.runForEach(transactionBytes(log, transaction), files.append);
    counts.transactions++;
    counts.last = nameOf(transaction);
    return true;
  });

  const reachedEnd = yield* eachTransaction(log, from, visit);
  if (!reachedEnd && beforeGtid) return yield* refusal(`${beforeGtid.text} is not stored after the start of the span`);
  // A later Rotate or Stop also shows that nothing is missing before that time.
  const newest = log.end()?.timestamp ?? 0;
  if (!reachedEnd && until !== undefined && newest < until) {
    return yield* refusal(
      `what is stored ends at ${timeText(newest)}, before ${timeText(until)}; leave out --until to export it all`,
    );
  }
  const [missed] = unmet;
  if (missed) return yield* refusal(`${missed.text} is not in the span, so it cannot be left out`);
  if (counts.transactions === 0) return yield* refusal("the span holds no transaction");
  return { ...counts, files: yield* files.finish };
}, Effect.scoped);
