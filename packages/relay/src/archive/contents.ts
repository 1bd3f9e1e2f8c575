/** The bytes, heads and marks of archived files, through caches of bounded size. */

import { Effect, type Scope } from "effect";
import { currentIo, type FileContents, type LogError, type LogFile } from "../log/index.ts";
import type { ArchivedFile } from "./archived-files.ts";
import { badObject } from "./errors.ts";
import { type Claim, type FileFolder, folderOf, segmentKey } from "./format.ts";
import { FRAME_LENGTH, type Objects, type StoredSegment } from "./objects/index.ts";
import { makeRecent } from "./recent.ts";
import { fetchClaim, headBytes, SegmentList } from "./segments.ts";

const CACHED_FRAME_BYTES = 24 << 20;
const CACHED_CLAIM_BYTES = 2 << 20;
const CACHED_LENGTHS = 1000;
const CACHED_SEGMENT_STARTS = 2_000_000;
/** What an entry of a cache costs, however small its content. */
const ENTRY_WEIGHT = 1024;
/** With fewer, the thread that decodes them would wait between frames for the next request. */
const FRAMES_AHEAD = 2;
/** A quiet server gives a short segment each round, and a reader of those spends its time waiting for the store. */
const SEGMENTS_AHEAD = 16;

export interface ArchiveContents {
  claim(file: FileFolder, start: number): Effect.Effect<Claim, LogError>;
  /** `find` says which archived file is meant, and fails if the log no longer has it. */
  through(find: (file: LogFile) => Effect.Effect<ArchivedFile, LogError>): FileContents;
}

export const makeContents = Effect.fnUntraced(function* (
  objects: Objects,
): Effect.fn.Return<ArchiveContents, never, Scope.Scope> {
  const io = yield* currentIo;
  const frames = yield* makeRecent<Buffer, LogError>(CACHED_FRAME_BYTES, ({ length }) => ENTRY_WEIGHT + length);
  const lengths = yield* makeRecent<number, LogError>(CACHED_LENGTHS, () => 1);
  const claims = yield* makeRecent<Claim, LogError>(
    CACHED_CLAIM_BYTES,
    ({ marks, head = "" }) => ENTRY_WEIGHT + marks.length + head.length,
  );
  const lists = yield* makeRecent<SegmentList, LogError>(
    CACHED_SEGMENT_STARTS,
    ({ starts }) => ENTRY_WEIGHT + starts.length,
  );

  const claim: ArchiveContents["claim"] = (file, start) =>
    claims.get(folderOf(file) + start, fetchClaim(objects, file, start));

  const segmentsOf = ({ entry, growing }: ArchivedFile): Effect.Effect<SegmentList, LogError> => {
    if (growing !== undefined) return Effect.succeed(growing);
    const list = new SegmentList(entry);
    const listed = lists.get(folderOf(entry), Effect.as(list.extend(objects), list));
    // A folder that is not mounted lists nothing, and that must not be remembered.
    return Effect.tap(listed, ({ starts }) => Effect.sync(() => starts.length === 0 && lists.forget(folderOf(entry))));
  };

  const segmentAt = ({ entry, isEncrypted, size }: ArchivedFile, list: SegmentList, start: number): StoredSegment => ({
    key: segmentKey(entry, start, isEncrypted),
    isEncrypted,
    isShort: (list.starts[list.countBefore(start + 1)] ?? (entry.closed ? size : Infinity)) - start <= FRAME_LENGTH,
    start,
    name: entry.name,
    fileId: entry.fileId,
  });

  const lengthLoad = (segment: StoredSegment): [string, Effect.Effect<number, LogError>] => [
    segment.key,
    Effect.suspend(() => objects.measure(segment)),
  ];

  const frameLoad = (segment: StoredSegment, index: number): [string, Effect.Effect<Buffer, LogError>] => [
    `${segment.key}#${index}`,
    Effect.suspend(() => objects.frame(segment, index)),
  ];

  /** From `offset` to the end of the frame that holds it. What follows is fetched and decoded meanwhile. */
  const pieceAt = Effect.fnUntraced(function* (file: ArchivedFile, offset: number): Effect.fn.Return<Buffer, LogError> {
    const list = yield* segmentsOf(file);
    // Where the listing has a hole, the segment that should follow is asked for, so that the error names it.
    for (let start = list.starts[list.countBefore(offset + 1) - 1] ?? 0; ; ) {
      const segment = segmentAt(file, list, start);
      const end = start + (yield* lengths.get(...lengthLoad(segment)));
      if (offset >= end) {
        start = end;
        continue;
      }
      const index = Math.floor((offset - start) / FRAME_LENGTH);
      const from = start + index * FRAME_LENGTH;
      const bytes = yield* frames.get(...frameLoad(segment, index));
      // Only a reader that has come from the frame before is likely to go on. A search is not.
      if (offset > from) return bytes.subarray(offset - from);
      const left = Math.ceil((end - from) / FRAME_LENGTH) - 1;
      for (let ahead = 1; ahead <= Math.min(left, FRAMES_AHEAD); ahead++) {
        yield* frames.prepare(...frameLoad(segment, index + ahead));
      }
      if (left >= FRAMES_AHEAD) return bytes;
      const first = list.countBefore(end);
      for (const next of list.starts.slice(first, first + SEGMENTS_AHEAD)) {
        if (next >= Math.min(file.size, end + FRAME_LENGTH)) break;
        yield* lengths.prepare(...lengthLoad(segmentAt(file, list, next)));
        yield* frames.prepare(...frameLoad(segmentAt(file, list, next), 0));
      }
      return bytes;
    }
  });

  const read = Effect.fnUntraced(function* (
    file: ArchivedFile,
    offset: number,
    length: number,
  ): Effect.fn.Return<Buffer, LogError> {
    const bytes = io.buffers.take(Math.max(0, Math.min(length, file.size - offset)));
    for (let done = 0; done < bytes.length; ) done += (yield* pieceAt(file, offset + done)).copy(bytes, done);
    return bytes;
  });

  const markPage = Effect.fnUntraced(function* (file: ArchivedFile, index: number): Effect.fn.Return<string, LogError> {
    const start = index === 0 ? 0 : (yield* segmentsOf(file)).starts[index];
    if (start === undefined) return yield* badObject(folderOf(file.entry), "has lost segments");
    return (yield* claim(file.entry, start)).marks;
  });

  return {
    claim,
    through: (find) => ({
      io,
      read: (file, offset, length) => Effect.flatMap(find(file), (found) => read(found, offset, length)),
      cachedHead: (file) => Effect.flatMap(find(file), ({ entry }) => Effect.map(claim(entry, 0), headBytes)),
      countMarkPages: (file) =>
        Effect.flatMap(find(file), (found) => Effect.map(segmentsOf(found), (list) => list.countBefore(found.size))),
      markPage: (file, index) => Effect.flatMap(find(file), (found) => markPage(found, index)),
    }),
  };
});
