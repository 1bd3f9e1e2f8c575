/** A feed has one file for each mirror file and one transaction for each of its, so positions map by counting. */

import { EventType, eventLength, eventType, parseFileName } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { type Log, LogError, type LogFile, type Mark, type Position } from "../log/index.ts";
import { transactionsBefore } from "./beginning.ts";
import { FeedError, REBUILD } from "./environment.ts";

export const feedFileName = (feed: string, file: LogFile): string => `${feed}.${String(file.number).padStart(6, "0")}`;

/** A replica may ask a feed for a file of the source, so the two must not share names. */
export const checkName = (feed: string, file: LogFile): Effect.Effect<void, FeedError> =>
  parseFileName(file.name)?.base === feed
    ? Effect.fail(
        new FeedError({ message: `feed ${feed} has the name of the source's binlog (${file.name}); rename the feed` }),
      )
    : Effect.void;

/** The point in the feed for one in the mirror; undefined if the feed has not got there yet. */
export const translate = Effect.fnUntraced(function* (
  mirror: Log,
  feed: Log,
  position: Position,
): Effect.fn.Return<Position | undefined, LogError> {
  const where = `${position.file.name}:${position.offset}`;
  const mark = yield* mirror.markAt(position);
  if (mark.insideTransaction) {
    return yield* new LogError({ reason: "position", message: `${where} is inside a transaction of the source` });
  }
  const file = feed.file(position.file.number);
  const count = file ? mark.transactions - (yield* transactionsBefore(file)) : -1;
  if (file && count >= 0) return yield* feed.afterTransactions(file, count);
  if (!file && position.file.number >= (feed.files()[0]?.number ?? 0)) return undefined;
  const message = `${feed.label} does not reach back to ${where}: it began later, or has been purged; seed the replica again`;
  return yield* new LogError({ reason: "missing", message });
});

/** The point after the first event for whose type `more` is false, or else the end of the file. */
const scan = Effect.fnUntraced(function* (
  log: Log,
  from: Position,
  more: (type: number) => boolean,
): Effect.fn.Return<Position, LogError> {
  let { offset } = from;
  for (let chunk = yield* log.read(from); chunk; chunk = yield* log.read({ file: from.file, offset })) {
    for (let at = 0; at < chunk.bytes.length; at = offset - chunk.offset) {
      offset += eventLength(chunk.bytes, at);
      if (!more(eventType(chunk.bytes, at))) return { file: from.file, offset };
    }
  }
  return { file: from.file, offset };
});

/**
 * Where in the mirror a feed that ends at `end` goes on. `next file` if it stopped just after a Rotate; `not yet` if
 * the mirror has lost its tail, which the source will send again.
 */
export const resumePoint = Effect.fnUntraced(function* (
  mirror: Log,
  feed: Log,
  end: Mark,
): Effect.fn.Return<Position | "next file" | "not yet", LogError | FeedError> {
  // What lies between transactions is not counted, so see how much of that the feed has already.
  let closed = false;
  let incidents = 0;
  yield* scan(feed, (yield* feed.afterTransactions(end.file, end.transactions)) ?? end, (type) => {
    closed = type === EventType.Rotate;
    if (type === EventType.Incident) incidents++;
    return true;
  });
  const number = end.file.number + (closed ? 1 : 0);
  const mayGrow = number >= (mirror.end()?.file.number ?? 0);
  const file = mirror.file(number);
  const count = closed ? 0 : end.transactions + (yield* transactionsBefore(end.file));
  const mark = file && (yield* mirror.afterTransactions(file, count));
  if (!mark && mayGrow) return "not yet";
  // Counting cannot tell a mirror that was refilled from another history. GTIDs can.
  if (mark?.gtids.containsAll(end.gtids) && (closed || end.gtids.containsAll(mark.gtids))) {
    if (closed) return "next file";
    return incidents === 0 ? mark : yield* scan(mirror, mark, (type) => type !== EventType.Incident || --incidents > 0);
  }
  return yield* new FeedError({
    message: `the mirror no longer has what follows ${end.file.name}:${end.offset}; ${REBUILD}`,
    lostPlace: true,
  });
});
