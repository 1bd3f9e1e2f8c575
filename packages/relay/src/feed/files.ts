/** Starts and ends a feed's files, of which it has one for each file of the mirror. */

import { Effect } from "effect";
import {
  followsBreak,
  type Log,
  type LogError,
  type LogFile,
  type Mark,
  type Position,
  type WritableLog,
} from "../log/index.ts";
import { encodeFileEnd, encodeFileHead } from "./chain/index.ts";
import type { FeedError } from "./environment.ts";
import { checkName, feedFileName } from "./positions.ts";

export interface FeedLogs {
  readonly name: string;
  readonly mirror: Log;
  readonly log: WritableLog;
  /** For the events that the feed makes up. */
  readonly serverId: number;
}

/** Starts the feed's file for a mirror file, at `from` in it or else at its start. */
export const startFile = Effect.fnUntraced(function* (
  { name, mirror, log, serverId }: FeedLogs,
  file: LogFile,
  from?: Mark,
): Effect.fn.Return<Position, LogError | FeedError> {
  yield* checkName(name, file);
  const { format, formatEvent, start } = yield* mirror.head(file);
  const { gtids, offset } = from ?? start;
  yield* log.writer.startFile({
    name: feedFileName(name, file),
    head: encodeFileHead({ format, formatEvent, serverId }, gtids),
    firstNumber: file.number,
    afterBreak: followsBreak(file),
  });
  return { file, offset };
});

/** `end` is that of the mirror's file, and `next` the mirror's file after it. */
export const endFile = Effect.fnUntraced(function* (
  { name, mirror, log: { writer }, serverId }: FeedLogs,
  end: Position,
  next: LogFile,
): Effect.fn.Return<void, LogError> {
  // A Rotate would lead a replica across the break.
  if (followsBreak(next)) return;
  const { format, formatEvent } = yield* mirror.head(end.file);
  const { timestamp } = yield* mirror.markAt(end);
  yield* writer.append(
    encodeFileEnd({ format, formatEvent, serverId }, writer.offset(), timestamp, feedFileName(name, next)),
  );
});
