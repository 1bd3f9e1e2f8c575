/** The emptied XA transactions that await their end: those open at the head of a file, and the notes in that file. */

import { dirname, join } from "node:path";
import { type EmptiedXa, replayXaNotes } from "@binrelay/plugins";
import { FIRST_EVENT_OFFSET } from "@binrelay/protocol/binlog";
import { Effect, Schema } from "effect";
import { Disk, type Log, type LogError, type LogFile, onDisk, readJson, writeJson } from "../log/index.ts";

/** By file number. */
const XaRecord = Schema.Record(Schema.String, Schema.Array(Schema.String));

const recordPath = (file: LogFile): string => join(dirname(file.path), "xa.json");

/** As of the end of the feed. It reads the whole last file, so it is left until it is needed. */
export const loadEmptiedXa = Effect.fnUntraced(function* (feed: Log): Effect.fn.Return<EmptiedXa, LogError> {
  const file = feed.end()?.file;
  if (!file) return new Set<string>();
  const disk = yield* Disk;
  const path = recordPath(file);
  const emptied = new Set((yield* onDisk(path, () => readJson(disk, path, XaRecord)))?.[file.number]);
  let chunk = yield* feed.read({ file, offset: FIRST_EVENT_OFFSET });
  for (; chunk; chunk = yield* feed.read({ file, offset: chunk.offset + chunk.bytes.length })) {
    replayXaNotes(emptied, chunk.bytes, chunk.head.format.checksummed);
    yield* Effect.yieldNow;
  }
  return emptied;
});

/** Comes before the file after `last` is started. The entry for `last` stays, as a crash may leave it the last. */
export const carryEmptiedXa = Effect.fnUntraced(function* (
  last: LogFile,
  emptied: EmptiedXa,
): Effect.fn.Return<void, LogError> {
  const disk = yield* Disk;
  const path = recordPath(last);
  yield* onDisk(path, () => {
    const before = readJson(disk, path, XaRecord);
    if (before || emptied.size > 0) {
      writeJson(disk, path, { [last.number]: before?.[last.number] ?? [], [last.number + 1]: [...emptied] });
    }
  });
});
