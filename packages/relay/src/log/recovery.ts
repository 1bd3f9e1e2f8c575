/** Finds where a log ends after a stop of any kind. A torn tail is cut; damage is reported and left as it is. */

import {
  EventType,
  eventLength,
  eventLogPos,
  eventType,
  FIRST_EVENT_OFFSET,
  type Format,
  HEADER_LENGTH,
  MAGIC,
  MAX_EVENT_LENGTH,
  verifyEvents,
} from "@binrelay/protocol/binlog";
import { Effect, Result } from "effect";
import type { Catalog } from "./catalog.ts";
import { type Disk, type DiskFile, onDisk, withFile } from "./disk.ts";
import { damaged, readHead, scan } from "./file-reader.ts";
import { type FileHead, LogError, type LogFile, type Mark } from "./log.ts";
import { appendMarks, dropMarksAfter, lastMark, MARK_SPACING } from "./marks.ts";
import { Scanner } from "./scanner.ts";

export interface Recovered {
  readonly head: FileHead;
  readonly end: Mark;
  /** The offset of the file's last stored mark. */
  readonly marked: number;
  readonly damage: LogError | undefined;
}

const BLOCK = 64 << 10;

/** The size without trailing zeros, which some file systems leave where unsynced data should have gone. */
const writtenSize = (disk: Disk, file: LogFile): number => {
  for (let end = disk.stat(file.path)?.size ?? 0; end > 0; end -= BLOCK) {
    const from = Math.max(0, end - BLOCK);
    const last = disk.read(file.path, from, end - from).findLastIndex((byte) => byte !== 0);
    if (last >= 0) return from + last + 1;
  }
  return 0;
};

/** Whether an intact event that knows its own place lies between the offsets. */
const hasEventBetween = (disk: Disk, file: LogFile, format: Format, from: number, to: number): boolean => {
  for (let base = from; base < to; base += BLOCK) {
    const bytes = disk.read(file.path, base, BLOCK + HEADER_LENGTH);
    for (let at = 0; at < BLOCK && at + HEADER_LENGTH <= bytes.length; at++) {
      const length = eventLength(bytes, at);
      if (length < HEADER_LENGTH || eventLogPos(bytes, at) !== (base + at + length) % 2 ** 32) continue;
      if (base + at + length > to) continue;
      if (verifyEvents(disk.read(file.path, base + at, length), format.checksummed).length === length) return true;
    }
  }
  return false;
};

/** Whether the bad event at `offset` is a write that was cut short, and not one that went bad later. */
export const isTorn = (disk: Disk, { start: { file }, format }: FileHead, offset: number, size: number): boolean => {
  const written = writtenSize(disk, file);
  if (written - offset < HEADER_LENGTH) return true;
  const header = disk.read(file.path, offset, HEADER_LENGTH);
  const end = offset + eventLength(header);
  if (end <= written) return false;
  // A header in its right place vouches for its length. Any other may be damage that hides the events after it.
  const vouched = eventLength(header) <= MAX_EVENT_LENGTH && eventLogPos(header) === end % 2 ** 32;
  if (vouched) return true;
  const endsHere = eventLogPos(header) === size % 2 ** 32;
  return !endsHere && !hasEventBetween(disk, file, format, offset + 1, size);
};

/** Whether the file's creation was cut short, which leaves it without a transaction. */
const endsInsideHead = (disk: Disk, file: LogFile): boolean => {
  const written = writtenSize(disk, file);
  if (written === 0) return true;
  const bytes = disk.read(file.path, 0, Math.min(written, BLOCK));
  if (!MAGIC.subarray(0, written).equals(bytes.subarray(0, MAGIC.length))) return false;
  for (let at = FIRST_EVENT_OFFSET; at + HEADER_LENGTH <= bytes.length; at += eventLength(bytes, at)) {
    const end = at + eventLength(bytes, at);
    if (end === at || eventLogPos(bytes, at) !== end) return false;
    if (end > written) return true;
    if (at > FIRST_EVENT_OFFSET && eventType(bytes, at) !== EventType.StartEncryption) return false;
  }
  return written < BLOCK;
};

/** Undefined for a file that is missing, or whose creation was cut short. */
const headIfWhole = (disk: Disk, file: LogFile): FileHead | undefined => {
  try {
    const head = readHead(disk, file);
    if (head === undefined) throw damaged({ file, offset: FIRST_EVENT_OFFSET }, "it ends inside its first events");
    return head;
  } catch (error) {
    if (endsInsideHead(disk, file)) return undefined;
    throw error;
  }
};

/**
 * What the last process wrote after its last mark may be in the page cache alone. If its sync failed, the kernel has
 * even marked those pages clean, and only writing them again makes the next sync cover them.
 */
const rewrite = (disk: Disk, file: LogFile, handle: DiskFile, from: number, to: number): void => {
  for (let at = from; at < to; at += BLOCK) handle.write(disk.read(file.path, at, Math.min(BLOCK, to - at)), at);
};

const recoverFile = Effect.fnUntraced(function* (disk: Disk, head: FileHead): Effect.fn.Return<Recovered, LogError> {
  const { file } = head.start;
  const size = yield* onDisk(file.path, () => disk.stat(file.path)?.size ?? 0);
  const known = yield* onDisk(file.path, () => lastMark(disk, head, () => true));
  if (known.offset > size) {
    yield* Effect.logWarning(`${file.path} once reached offset ${known.offset}, and has been cut to ${size}`);
    yield* onDisk(file.path, () => dropMarksAfter(disk, head, size));
  }
  const from = known.offset > size ? yield* onDisk(file.path, () => lastMark(disk, head, () => true)) : known;

  let mark = from;
  const scanner = new Scanner(head, from);
  const found: Array<Mark> = [];
  const noteMarks = (): boolean => {
    if (scanner.boundary - mark.offset >= MARK_SPACING) {
      mark = scanner.mark();
      found.push(mark);
    }
    return false;
  };
  const scanned = yield* Effect.result(scan(disk, head, scanner, size, noteMarks));
  const end = scanner.mark();
  let damage: LogError | undefined;
  if (Result.isFailure(scanned)) {
    if (scanned.failure.reason !== "damaged") return yield* scanned.failure;
    if (!(yield* onDisk(file.path, () => isTorn(disk, head, scanner.offset, size)))) {
      const advice = `restore the file, or give up its last ${size - end.offset} bytes by cutting it to ${end.offset}`;
      damage = new LogError({ reason: "damaged", message: `${scanned.failure.message}; stop the relay and ${advice}` });
    }
  }
  const cut = damage === undefined && end.offset < size;
  yield* onDisk(file.path, () =>
    withFile(disk, file.path, "existing", (handle) => {
      if (cut) handle.truncate(end.offset);
      rewrite(disk, file, handle, from.offset === FIRST_EVENT_OFFSET ? 0 : from.offset, end.offset);
      handle.sync();
    }),
  );
  if (cut) yield* Effect.logWarning(`cut an unfinished tail of ${size - end.offset} bytes from ${file.path}`);
  if (found.length > 0) yield* Effect.ignore(onDisk(file.path, () => appendMarks(disk, file, found)));
  return { head, end, marked: mark.offset, damage };
});

/** Undefined for a log with no file. Reads the last file from its last mark, and no other. */
export const recover = Effect.fnUntraced(function* (
  disk: Disk,
  catalog: Catalog,
): Effect.fn.Return<Recovered | undefined, LogError> {
  for (let last = catalog.files.at(-1); last !== undefined; last = catalog.files.at(-1)) {
    const file = last;
    const head = yield* onDisk(file.path, () => headIfWhole(disk, file));
    if (head !== undefined) {
      yield* onDisk(file.path, () => catalog.settle());
      return yield* recoverFile(disk, head);
    }
    yield* Effect.logWarning(`dropped ${file.path}, which is missing or ends before its first transaction`);
    yield* onDisk(file.path, () => catalog.dropLast());
  }
  return undefined;
});
