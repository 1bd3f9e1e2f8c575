/** How a timeline's files join on to what came before them. It is kept in the folder's `continuity.json`. */

import { join } from "node:path";
import { crc32 } from "node:zlib";
import { type Flavour, filesBetween, type Gtid, type GtidState, resumedFormat } from "@binrelay/protocol/binlog";
import { ContinuityRecord, type Place } from "./continuity-record.ts";
import type { Disk } from "./disk.ts";
import { readJson, writeJson } from "./json-file.ts";
import type { LogFile, Position, Timeline } from "./log.ts";

export const isBefore = ({ file, offset }: Position, place: Place): boolean =>
  file.name === place.file ? offset < place.offset : (filesBetween(file.name, place.file) ?? 0) > 0;

/** Its methods throw what the disk throws. */
export class Continuity {
  record: ContinuityRecord = {};
  unlogged: GtidState | undefined;
  private readonly path: string;

  constructor(
    private readonly disk: Disk,
    directory: string,
    private readonly flavour: Flavour,
  ) {
    this.path = join(directory, "continuity.json");
  }

  load(): void {
    this.adopt(readJson(this.disk, this.path, ContinuityRecord) ?? {});
  }

  /** For a new timeline, whose folder may hold the record of one that a crash kept from opening. */
  reset(record: ContinuityRecord): void {
    this.disk.remove(this.path);
    this.amend(record);
  }

  amend(change: ContinuityRecord): void {
    const record = { ...this.record, ...change };
    if (JSON.stringify(record) === JSON.stringify(this.record)) return;
    writeJson(this.disk, this.path, record);
    this.adopt(record);
  }

  private adopt(record: ContinuityRecord): void {
    this.record = record;
    this.unlogged = record.unlogged === undefined ? undefined : this.flavour.parseGtids(record.unlogged);
  }
}

/**
 * Whether the transaction that begins at `position` comes before the takeover by its timeline's server. Such a
 * transaction is stored, but is not counted, sent to a GTID replica or passed to a feed.
 */
export const isRepeat = (position: Position, gtid: Gtid): boolean => {
  const { inherited, continuity } = position.file.timeline;
  if (inherited === undefined) return false;
  const { overlap, guessedUntil } = continuity.record;
  if (overlap !== undefined) {
    const end = overlap[gtid.stream];
    return end !== undefined && isBefore(position, end);
  }
  // A MySQL server never logs a GTID twice, so there the GTID alone decides.
  return guessedUntil && !isBefore(position, guessedUntil) ? inherited.contains(gtid) : inherited.repeats(gtid);
};

/** Whether an operator accepted a source here that does not continue the log. No reader may cross into the file. */
export const followsBreak = ({ number, timeline }: LogFile): boolean =>
  timeline.continuity.record.breaks?.includes(number) === true;

/** Whether the state before the file can lack GTIDs that an earlier state had. */
export const dropsGtids = (file: LogFile): boolean =>
  followsBreak(file) || file.timeline.continuity.record.dropped?.[file.name] !== undefined;

/** The GTIDs that the log's state has lost since the last timeline with a break, oldest first. */
export const droppedStates = (timelines: ReadonlyArray<Timeline>): Array<string> => {
  const records = timelines.map(({ continuity }) => continuity.record);
  const lastBreak = records.findLastIndex(({ breaks }) => breaks !== undefined);
  return records.slice(Math.max(0, lastBreak)).flatMap(({ dropped = {} }) => Object.values(dropped));
};

/** What a reader is told at a break. A relay below recognises it. */
export const HISTORY_BREAKS = "the relay's history breaks";

/** What a reader by position is told at a gap. A relay below recognises it. */
export const FILES_MISSED = "the source purged files that the relay never got";

/** Tells apart files of one name and server id, as before and after RESET MASTER, by when they were created. */
export const fileIdOf = (formatEvent: Buffer): number =>
  // A checksum over bytes that end in their own checksum would be the same for every file.
  crc32(resumedFormat(formatEvent, { keepLogPos: false }).subarray(0, -4));
