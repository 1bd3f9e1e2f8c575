/** What the mirror adds to a manifest. Every change only adds, so two relays never undo each other's. */

import { randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { flavourOf } from "@binrelay/protocol/binlog";
import { type ContinuityRecord, type FileHead, fileIdOf, type Mark, type SourceProfile } from "../log/index.ts";
import { shiftRecord, timelineFrom } from "./archived-files.ts";
import { type FileEntry, FORMAT, lastFile, type Manifest, type TimelineEntry, timelineOf } from "./format.ts";
import { beginAlike, type Match } from "./matching.ts";

const entryFor = ({ start, formatEvent }: FileHead, timeline: number, number: number): FileEntry => ({
  timeline,
  name: start.file.name,
  number,
  fileId: fileIdOf(formatEvent),
});

const openTimeline = ({ start: { file }, flavour }: FileHead, entry: FileEntry): TimelineEntry => ({
  number: entry.timeline,
  flavour: flavour.name,
  inherited: file.timeline.inherited?.toString() ?? null,
  continuity: shiftRecord(file.timeline.continuity.record, entry.number - file.number),
  last: { name: entry.name, number: entry.number },
});

export const firstManifest = (head: FileHead, encrypted: boolean, profile: SourceProfile | undefined): Manifest => {
  const { file } = head.start;
  const entry = entryFor(head, file.timeline.number, file.number);
  return {
    format: FORMAT,
    id: randomUUID(),
    sequence: 1,
    encrypted,
    profile: profile ?? null,
    timelines: [openTimeline(head, entry)],
    files: [entry],
    pruned: [],
  };
};

const union = <A>(a: ReadonlyArray<A> = [], b: ReadonlyArray<A> = []): ReadonlyArray<A> => [
  ...a,
  ...b.filter((added) => !a.some((each) => isDeepStrictEqual(each, added))),
];

/** The archive's timeline, with what the mirror has learnt of it since. */
const amended = (stored: TimelineEntry, { file, entry }: Match): TimelineEntry => {
  const own = shiftRecord(file.timeline.continuity.record, entry.number - file.number);
  const { continuity: theirs } = stored;
  const known = flavourOf(stored.flavour).parseGtids(theirs.unlogged ?? "");
  const { unlogged } = file.timeline;
  const continuity: ContinuityRecord = {
    ...(own.guessedUntil && { guessedUntil: own.guessedUntil }),
    ...theirs,
    ...(own.breaks && { breaks: union(theirs.breaks, own.breaks) }),
    ...(own.gaps && { gaps: union(theirs.gaps, own.gaps) }),
    ...(own.takeovers && { takeovers: union(theirs.takeovers, own.takeovers) }),
    ...(unlogged && !known.containsAll(unlogged) && { unlogged: known.extendedBy(unlogged).toString() }),
  };
  return { ...stored, continuity };
};

/** `match` is of the archive's last file. Undefined if there is nothing to add. */
export const withAmendments = (manifest: Manifest, match: Match): Manifest | undefined => {
  const stored = timelineOf(manifest, match.entry);
  const timeline = amended(stored, match);
  if (isDeepStrictEqual(timeline, stored)) return undefined;
  return { ...manifest, sequence: manifest.sequence + 1, timelines: [...manifest.timelines.slice(0, -1), timeline] };
};

interface Rotation {
  /** The archive's last file, and how it ends there. */
  readonly match: Match;
  readonly end: Mark;
  readonly storedBytes: number;
  readonly closedAt: number;
  /** Of the mirror's next file. */
  readonly next: FileHead;
  readonly profile: SourceProfile | undefined;
}

export const withNextFile = (manifest: Manifest, rotation: Rotation): Manifest => {
  const { match, end, storedBytes, closedAt, next, profile } = rotation;
  const last = lastFile(manifest);
  const { file, gtids } = next.start;
  const opens = file.timeline.number !== match.file.timeline.number;
  const entry = entryFor(next, last.timeline + (opens ? 1 : 0), last.number + 1);
  const current = amended(timelineOf(manifest, last), match);
  const start = beginAlike(match.file.timeline, timelineFrom(current))
    ? file.timeline.continuity.record.starts?.[file.name]
    : end.gtids.carriedInto(gtids).toString();
  const starts = start === undefined ? {} : { starts: { ...current.continuity.starts, [file.name]: start } };
  const extended = {
    ...current,
    continuity: { ...current.continuity, ...starts },
    last: { name: entry.name, number: entry.number },
  };
  return {
    ...manifest,
    sequence: manifest.sequence + 1,
    profile: profile ?? manifest.profile,
    timelines: [...manifest.timelines.slice(0, -1), ...(opens ? [current, openTimeline(next, entry)] : [extended])],
    files: [
      ...manifest.files.slice(0, -1),
      { ...last, closed: { size: end.offset, storedBytes, at: Math.floor(closedAt) } },
      entry,
    ],
  };
};
