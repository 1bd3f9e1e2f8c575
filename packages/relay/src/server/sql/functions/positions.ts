/** Comparing a log's end with a position that a client names: one of that log or, for a feed, one of the source. */

import { filesBetween } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { LogError } from "../../../log/index.ts";
import type { ServedLog } from "../../backend.ts";

/** Whether the served log holds all before that point; undefined if the name is not of a kind that it will ever hold. */
export const hasReached = Effect.fnUntraced(function* (
  { log, origin }: ServedLog,
  name: string,
  offset: number,
): Effect.fn.Return<boolean | undefined, LogError> {
  const end = log.end();
  if (end === undefined) return false;
  const filesPast = filesBetween(name, end.file.name);
  if (filesPast !== undefined) return filesPast > 0 || (filesPast === 0 && end.offset >= offset);

  const sourceEnd = origin?.log.end();
  const sourcePast = sourceEnd && filesBetween(name, sourceEnd.file.name);
  if (origin === undefined || sourceEnd === undefined || sourcePast === undefined) return undefined;
  // A feed's file has the number of the mirror's file that it was made from.
  const number = sourceEnd.file.number - sourcePast;
  const file = origin.log.file(number);
  if (number !== end.file.number || file === undefined) return end.file.number > number;
  if (offset > (yield* origin.log.size(file))) return false;
  // It has one transaction for each of that file's, too.
  const fed = yield* origin.log.afterTransactions(file, end.transactions);
  if (fed !== undefined && fed.offset >= offset) return true;
  return (yield* origin.log.afterTransactions(file, end.transactions + 1)) === undefined;
});
