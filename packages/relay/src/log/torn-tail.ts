/** Tells a write that a crash left unfinished from bytes that went bad later. Every function throws what the disk reports. */

import { dirname, join } from "node:path";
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
import { type Disk, readText } from "./disk.ts";
import type { FileHead, LogFile } from "./log.ts";

/** How much of a file is looked at in one read. */
export const BLOCK: number = 64 << 10;

/** The least that a disk writes whole. One that a power cut kept from the disk reads as zeros. */
const SECTOR = 512;
const BLANK_SECTOR = Buffer.alloc(SECTOR);

/** Whether `events` could be taken for having a lost sector. Half of one counts, as a run may go on in the next event. */
export const looksBlank = (events: Buffer): boolean => events.includes(BLANK_SECTOR.subarray(SECTOR / 2));

/** Where the first run of zeros as long as a sector starts, between the offsets. */
export const firstBlankSector = (disk: Disk, file: LogFile, from: number, to: number): number | undefined => {
  for (let base = from; base < to; base += BLOCK) {
    const at = disk.read(file.path, base, BLOCK + SECTOR).indexOf(BLANK_SECTOR);
    if (at >= 0) return base + at < to ? base + at : undefined;
  }
  return undefined;
};

/** `size` without trailing zeros, which some file systems leave where unsynced data should have gone. */
const writtenSize = (disk: Disk, file: LogFile, size: number): number => {
  for (let end = size; end > 0; end -= BLOCK) {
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
const isCutShort = (disk: Disk, { start: { file }, format }: FileHead, offset: number, size: number): boolean => {
  const written = writtenSize(disk, file, size);
  if (written - offset < HEADER_LENGTH) return true;
  const header = disk.read(file.path, offset, HEADER_LENGTH);
  if (header.length < HEADER_LENGTH) return true;
  const end = offset + eventLength(header);
  if (end <= written) return false;
  // A header in its right place vouches for its length. Any other may be damage that hides the events after it.
  const vouched = eventLength(header) <= MAX_EVENT_LENGTH && eventLogPos(header) === end % 2 ** 32;
  if (vouched) return true;
  const endsHere = eventLogPos(header) === size % 2 ** 32;
  return !endsHere && !hasEventBetween(disk, file, format, offset + 1, size);
};

/** Whether the event at `offset` runs into a blank sector, or starts where an earlier write ended and is blank from there. */
const hasLostPage = (disk: Disk, file: LogFile, offset: number, size: number): boolean => {
  if (disk.read(file.path, offset, SECTOR - (offset % SECTOR)).every((byte) => byte === 0)) return true;
  const length = Math.max(HEADER_LENGTH, eventLength(disk.read(file.path, offset, HEADER_LENGTH)));
  return firstBlankSector(disk, file, offset, Math.min(size, offset + length)) !== undefined;
};

/**
 * Why the last file's event at `offset` is bad. A disk stores the pages of an unsynced write in any order, so a power
 * cut can lose one and keep a later one. That explains nothing below `synced`.
 */
export const judgeBadEvent = (
  disk: Disk,
  head: FileHead,
  offset: number,
  size: number,
  synced: number | undefined,
): "cut short" | "lost page" | "damage" => {
  if (isCutShort(disk, head, offset, size)) return "cut short";
  return offset >= (synced ?? 0) && hasLostPage(disk, head.start.file, offset, size) ? "lost page" : "damage";
};

const endsInsideHead = (disk: Disk, file: LogFile): boolean => {
  const written = writtenSize(disk, file, disk.stat(file.path)?.size ?? 0);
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

/** The index names a file only once its head has been synced. Undefined if there is no index. */
export const isIndexed = (disk: Disk, file: LogFile): boolean | undefined =>
  readText(disk, join(dirname(file.path), "index"))
    ?.split("\n")
    .includes(file.name);

/** Whether a file without a readable head was still being created, which leaves it without a transaction. */
export const wasNeverWhole = (disk: Disk, file: LogFile): boolean => {
  if (endsInsideHead(disk, file)) return true;
  return isIndexed(disk, file) === false && firstBlankSector(disk, file, 0, BLOCK) !== undefined;
};
