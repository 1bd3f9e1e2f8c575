/**
 * How format 1 kept the emptied XA transactions that await their end: `xa.json` has those open at the head of a file, and
 * Ignorable events in that file note each that opens or ends.
 */

import { dirname, join } from "node:path";
import { EventType, eventBody, eventLength, eventType, FIRST_EVENT_OFFSET } from "@binrelay/protocol/binlog";
import { Effect, Schema } from "effect";
import { Disk, type Log, type LogError, type LogFile, onDisk, readJson } from "../log/index.ts";
import { emptiedXaWrite, type StateWrite } from "./chain/index.ts";

/** By file number. */
const XaRecord = Schema.Record(Schema.String, Schema.Array(Schema.String));

const OPENED = "+";

/** Those open at the end of the feed, whose last file is `file`, as writes to an empty state. */
export const readXaRecord = Effect.fnUntraced(function* (
  feed: Log,
  file: LogFile,
): Effect.fn.Return<StateWrite[], LogError> {
  const disk = yield* Disk;
  const path = join(dirname(file.path), "xa.json");
  const open = new Set((yield* onDisk(path, () => readJson(disk, path, XaRecord)))?.[file.number]);
  let chunk = yield* feed.read({ file, offset: FIRST_EVENT_OFFSET });
  for (; chunk; chunk = yield* feed.read({ file, offset: chunk.offset + chunk.bytes.length })) {
    const { bytes, head } = chunk;
    for (let at = 0; at < bytes.length; at += eventLength(bytes, at)) {
      if (eventType(bytes, at) !== EventType.Ignorable) continue;
      const note = eventBody(bytes, at, head.format.checksummed).toString("latin1");
      if (note.startsWith(OPENED)) open.add(note.slice(1));
      else open.delete(note.slice(1));
    }
    yield* Effect.yieldNow;
  }
  return [...open].map((id) => emptiedXaWrite({ id, completes: false }));
});
