/** The file that a log's writer appends to. Every method throws what the disk reports, or a `LogError`. */

import { ProtocolError } from "@binrelay/protocol";
import {
  decodeFormat,
  eventLength,
  filesBetween,
  type GtidState,
  MAGIC,
  parseFileName,
  verifyEvents,
} from "@binrelay/protocol/binlog";
import type { Catalog } from "./catalog.ts";
import { followsBreak } from "./continuity.ts";
import { type Disk, type DiskFile, withFile } from "./disk.ts";
import { parseHead } from "./file-reader.ts";
import { type FileHead, LogError, type Mark, type NewFile, type OpenFile } from "./log.ts";
import { appendMarks, MARK_SPACING, marksPath } from "./marks.ts";
import { Scanner } from "./scanner.ts";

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

const isSameState = (a: GtidState, b: GtidState): boolean =>
  a.position() === b.position() && String(a).split(",").sort().join() === String(b).split(",").sort().join();

/** A later timeline's GTID lists are its own server's, and do not always show the state of the whole log. */
const recordStart = (catalog: Catalog, { start: { file, gtids } }: FileHead, previous: Mark): void => {
  const state = previous.gtids.carriedInto(gtids);
  if (file.timeline.inherited === undefined || isSameState(state, gtids)) return;
  const stored = new Set(catalog.files.map(({ name }) => name));
  const kept = Object.entries(file.timeline.continuity.record.starts ?? {}).filter(([name]) => stored.has(name));
  catalog.amend(file.timeline, { starts: { ...Object.fromEntries(kept), [file.name]: String(state) } });
};

/** Lists nothing yet, but makes durable all that reading the file will depend on. */
const prepareHead = (catalog: Catalog, previous: Mark | undefined, next: NewFile): FileHead => {
  const { name, head: events, firstNumber = 1, before, newTimeline, overlap, afterBreak } = next;
  const opens = previous === undefined || newTimeline === true;
  if (parseFileName(name) === undefined) throw malformed(JSON.stringify(name), "that is not a binlog file's name");
  if (!opens && (filesBetween(previous.file.name, name) ?? 1) <= 0) {
    throw malformed(name, `it does not come after ${previous.file.name}`);
  }
  const { flavour } = decodeFormat(events.subarray(0, eventLength(events)));
  const continued = afterBreak ? undefined : previous;
  const unlogged = continued?.file.timeline.unlogged?.toString();
  const continuity = { ...(overlap && { overlap }), ...(unlogged && { unlogged }) };
  const opening = opens ? { flavour, inherited: continued?.gtids ?? before, continuity } : undefined;
  const file = catalog.prepare(name, firstNumber, opening);
  if (afterBreak && !followsBreak(file)) {
    catalog.amend(file.timeline, { breaks: [...(file.timeline.continuity.record.breaks ?? []), file.number] });
  }
  const parse = (): FileHead => {
    const head = parseHead(events, file);
    if (head === undefined) throw malformed(name, "its head is cut short");
    return head;
  };
  if (continued !== undefined) recordStart(catalog, parse(), continued);
  return parse();
};

/** Makes the file that follows `previous`, durable and listed in the catalog. */
export const createFile = (disk: Disk, catalog: Catalog, previous: Mark | undefined, next: NewFile): OpenFile => {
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

  /** Drops all that follows the published end. */
  cutBack(): void {
    const { offset } = this.published;
    if (this.disk.stat(this.path)?.size !== offset) this.handle.truncate(offset);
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
