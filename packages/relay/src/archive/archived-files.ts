/** A manifest's files and timelines as those of a log. */

import { flavourOf, type GtidState } from "@binrelay/protocol/binlog";
import { type ContinuityRecord, LogError, type LogFile, type Timeline } from "../log/index.ts";
import { type FileEntry, folderOf, type TimelineEntry } from "./format.ts";
import type { SegmentList } from "./segments.ts";

export interface ArchivedFile {
  readonly file: LogFile;
  readonly entry: FileEntry;
  readonly isEncrypted: boolean;
  /** How many of its bytes can be read. */
  readonly size: number;
  /** For the last file, its segments as they are being followed. */
  readonly growing?: SegmentList | undefined;
}

/** What is added to the archive's numbers to give a log's. A relay that began without the archive has its own. */
export interface Shift {
  readonly files: number;
  readonly timelines: number;
}

export const NO_SHIFT: Shift = { files: 0, timelines: 0 };

export const shiftRecord = ({ breaks, gaps, ...rest }: ContinuityRecord, by: number): ContinuityRecord => ({
  ...rest,
  ...(breaks && { breaks: breaks.map((number) => number + by) }),
  ...(gaps && { gaps: gaps.map((number) => number + by) }),
});

export const timelineFrom = (entry: TimelineEntry, shift: Shift = NO_SHIFT): Timeline => {
  const parse = (text: string | null | undefined): GtidState | undefined =>
    typeof text === "string" ? flavourOf(entry.flavour).parseGtids(text) : undefined;
  return {
    number: entry.number + shift.timelines,
    inherited: parse(entry.inherited),
    unlogged: parse(entry.continuity.unlogged),
    continuity: { record: shiftRecord(entry.continuity, shift.files) },
    lastName: entry.last.name,
  };
};

export const fileFrom = (entry: FileEntry, timeline: Timeline, shift: Shift = NO_SHIFT): LogFile => ({
  number: entry.number + shift.files,
  name: entry.name,
  path: `archived ${folderOf(entry).slice(0, -1)}`,
  timeline,
});

export const pruned = ({ name }: LogFile): LogError =>
  new LogError({ reason: "missing", message: `${name} has been pruned from the archive` });

/** Gives the same objects for the same files from one manifest to the next, since readers keep them. */
export class KnownFiles {
  private shift = NO_SHIFT;
  private readonly timelines = new Map<number, Timeline>();
  private readonly files = new Map<number, LogFile>();

  /** Brings the timelines up to date, and forgets the files before `first`. */
  update(entries: ReadonlyArray<TimelineEntry>, first: number, shift: Shift): ReadonlyArray<Timeline> {
    if (shift.files !== this.shift.files || shift.timelines !== this.shift.timelines) {
      this.timelines.clear();
      this.files.clear();
    }
    this.shift = shift;
    for (const number of this.files.keys()) if (number < first) this.files.delete(number);
    return entries.map((entry) => {
      const timeline = Object.assign(this.timelines.get(entry.number) ?? {}, timelineFrom(entry, shift));
      this.timelines.set(entry.number, timeline);
      return timeline;
    });
  }

  file(entry: FileEntry): LogFile {
    const file =
      this.files.get(entry.number) ?? fileFrom(entry, this.timelines.get(entry.timeline) as Timeline, this.shift);
    this.files.set(entry.number, file);
    return file;
  }
}
