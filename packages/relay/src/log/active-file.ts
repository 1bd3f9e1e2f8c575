/** The file that a log's writer appends to. Every method throws what the disk reports, or a `LogError`. */

import { ProtocolError } from "@binrelay/protocol";
import { decodeFormat, eventLength, filesBetween, MAGIC, parseFileName, verifyEvents } from "@binrelay/protocol/binlog";
import type { Catalog } from "./catalog.ts";
import { followsBreak } from "./continuity.ts";
import { type Disk, type DiskFile, withFile } from "./disk.ts";
import { parseHead } from "./file-reader.ts";
import { type PreviousFile, recordIdleDomains, recordStart } from "./file-start.ts";
import { type FileHead, LogError, type Mark, type NewFile, type OpenFile } from "./log.ts";
import { appendMarks, MARK_SPACING, marksPath } from "./marks.ts";
import { Scanner } from "./scanner.ts";

/** Looking at every commit would delay acknowledgements. */
const CHECK_IN_PLACE_MS = 100;

export const malformed = (where: string, what: string): LogError =>
  new LogError({ reason: "malformed", message: `refused to store ${where}: ${what}` });

/** Checks `events` and moves the scanner over them. */
const take = (scanner: Scanner, head: FileHead, events: Buffer): void => {
  const { length, fault } = verifyEvents(events, head.format.checksummed);
  const { name } = head.start.file;
  if (length < events.length) throw malformed(`${name}:${scanner.offset + length}`, fault ?? "an event is cut short");
  try {
    scanner.advance(events);
  } catch (error) {
    throw error instanceof ProtocolError ? malformed(`${name}:${scanner.offset}`, error.message) : error;
  }
};

/** Lists nothing yet, but makes durable all that reading the file will depend on. */
const prepareHead = (catalog: Catalog, previous: PreviousFile | undefined, next: NewFile): FileHead => {
  const { name, head: events, firstNumber = 1, before, newTimeline, overlap, afterBreak } = next;
  const opens = previous === undefined || newTimeline === true;
  if (parseFileName(name) === undefined) throw malformed(JSON.stringify(name), "that is not a binlog file's name");
  if (!opens && (filesBetween(previous.end.file.name, name) ?? 1) <= 0) {
    throw malformed(name, `it does not come after ${previous.end.file.name}`);
  }
  const { flavour } = decodeFormat(events.subarray(0, eventLength(events)));
  const continued = afterBreak ? undefined : previous;
  const unlogged = continued?.end.file.timeline.unlogged?.toString();
  const continuity = { ...(overlap && { overlap }), ...(unlogged && { unlogged }) };
  const opening = opens ? { flavour, inherited: before ?? continued?.end.gtids, continuity } : undefined;
  const file = catalog.prepare(name, firstNumber, opening);
  if (afterBreak && !followsBreak(file)) {
    catalog.amend(file.timeline, { breaks: [...(file.timeline.continuity.record.breaks ?? []), file.number] });
  }
  const parse = (): FileHead => {
    const head = parseHead(events, file);
    if (head === undefined) throw malformed(name, "its head is cut short");
    return head;
  };
  if (opens) recordIdleDomains(catalog, parse());
  if (continued !== undefined) recordStart(catalog, parse(), continued);
  return parse();
};

/** Makes the file that follows `previous`, durable and listed in the catalog. */
export const createFile = (
  disk: Disk,
  catalog: Catalog,
  previous: PreviousFile | undefined,
  next: NewFile,
): OpenFile => {
  const head = prepareHead(catalog, previous, next);
  const { file } = head.start;
  const scanner = new Scanner(head, head.start);
  take(scanner, head, next.head);

  disk.remove(marksPath(file));
  try {
    withFile(disk, file.path, "create", (handle) => {
      handle.write(Buffer.concat([MAGIC, next.head]), 0);
      handle.sync();
    });
    catalog.add(file);
  } catch (error) {
    // Left there, the file would pass for the log's last at the next start.
    disk.remove(file.path);
    throw error;
  }
  return { head, end: scanner.mark(), marked: 0 };
};

export class ActiveFile {
  readonly path: string;
  /** What readers have been shown. */
  published: Mark;
  synced: number;
  /** Marks that wait for their bytes to be durable. */
  private marks: Array<Mark> = [];
  readonly head: FileHead;
  scanner: Scanner;
  /** The offset of the last mark made. */
  private marked: number;
  private opened: DiskFile | undefined;
  private checkedAt = -Infinity;

  constructor(
    private readonly disk: Disk,
    { head, end, marked }: OpenFile,
  ) {
    this.head = head;
    this.scanner = new Scanner(head, end);
    this.marked = marked;
    this.path = end.file.path;
    this.published = end;
    this.synced = end.offset;
  }

  /** Opened at first use, so that a failure to open is one more failed write, which a rollback can mend. */
  get handle(): DiskFile {
    this.opened ??= this.disk.open(this.path, "existing");
    return this.opened;
  }

  close(): void {
    this.opened?.close();
  }

  append(events: Buffer): void {
    const { scanner } = this;
    const { offset } = scanner;
    this.checkInPlace();
    take(scanner, this.head, events);
    this.handle.write(events, offset);
    if (scanner.boundary - this.marked < MARK_SPACING) return;
    this.marks.push(scanner.mark());
    this.marked = scanner.boundary;
  }

  patch(offset: number, bytes: Buffer): void {
    if (offset < this.scanner.boundary || offset + bytes.length > this.scanner.offset) {
      throw new RangeError("only an open transaction can be patched");
    }
    this.handle.write(bytes, offset);
  }

  /** An open file can be written after it was removed or emptied, though no reader would get those bytes. */
  checkInPlace(): void {
    if (performance.now() - this.checkedAt < CHECK_IN_PLACE_MS) return;
    this.sizeOfAtLeast(this.scanner.offset);
    this.checkedAt = performance.now();
  }

  private sizeOfAtLeast(least: number): number {
    const size = this.disk.stat(this.path)?.size;
    if (size !== undefined && size >= least) return size;
    const what = size === undefined ? "removed" : `cut to ${size} bytes`;
    const message = `${this.path} was ${what} while it was being written; restart the relay to have it made again`;
    throw new LogError({ reason: "damaged", message });
  }

  /** Drops all that follows the published end. */
  cutBack(): void {
    const { offset } = this.published;
    if (this.sizeOfAtLeast(offset) !== offset) this.handle.truncate(offset);
    this.scanner = new Scanner(this.head, this.published);
    this.marks = this.marks.filter((mark) => mark.offset <= offset);
    this.marked = Math.min(this.marked, offset);
  }

  /** Notes that a sync has covered the file up to `offset`, and stores the marks that waited for that. */
  syncedTo(offset: number): void {
    this.synced = offset;
    if (this.marks.length === 0) return;
    const ready = this.marks.filter((mark) => mark.offset <= offset);
    this.marks = this.marks.slice(ready.length);
    try {
      if (ready.length > 0) appendMarks(this.disk, this.published.file, ready);
    } catch {
      // Marks are hints; a disk that cannot take them will fail the next append.
    }
  }
}
