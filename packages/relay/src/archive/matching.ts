/** Which of the mirror's files and timelines are which of the archive's. Their numbers need not be the same. */

import { isDeepStrictEqual } from "node:util";
import type { GtidState } from "@binrelay/protocol/binlog";
import { Array as Arr, Effect } from "effect";
import { fileIdOf, type Log, type LogError, type LogFile, type Timeline } from "../log/index.ts";
import { timelineFrom } from "./archived-files.ts";
import type { FileEntry, Manifest } from "./format.ts";

/** Undefined for a file that retention has just removed. */
const localFileId = (mirror: Log, file: LogFile): Effect.Effect<number | undefined, LogError> =>
  mirror.head(file).pipe(
    Effect.map(({ formatEvent }) => fileIdOf(formatEvent)),
    Effect.catch((error) => (mirror.file(file.number) === undefined ? Effect.undefined : Effect.fail(error))),
  );

export interface Match {
  readonly file: LogFile;
  readonly entry: FileEntry;
}

/** Whether `later` began where the timeline numbered `number` had already ended. */
const beginsAfter = (later: Timeline, number: number, timelines: ReadonlyArray<Timeline>): boolean => {
  const end = timelines.find((each) => each.number === number + 1)?.inherited;
  return end?.isEmpty === false && later.inherited?.containsAll(end) === true;
};

/**
 * A server that is the source twice can give one file to two timelines, and retention may have removed the copy that
 * belongs to either. The timelines' records outlive their files, and tell the two turns apart.
 */
const isSameTurn = (
  { name, timeline: own }: LogFile,
  theirs: Timeline,
  local: ReadonlyArray<Timeline>,
  archived: ReadonlyArray<Timeline>,
): boolean => {
  if (!beginAlike(own, theirs)) {
    return !beginsAfter(own, theirs.number, archived) && !beginsAfter(theirs, own.number, local);
  }
  if (own.number === theirs.number) return true;
  // After a break, or switchovers with no transaction between them, only their numbers tell timelines apart.
  const hasTwin = (one: Timeline, others: ReadonlyArray<Timeline>): boolean =>
    others.some((other) => other.number === one.number && other.lastName === name && beginAlike(one, other));
  return !hasTwin(own, archived) && !hasTwin(theirs, local);
};

/** The archive's last file that is among `files`. */
export const findMatch = Effect.fnUntraced(function* (
  mirror: Log,
  files: ReadonlyArray<LogFile>,
  manifest: Manifest,
): Effect.fn.Return<Match | undefined, LogError> {
  const byName = Arr.groupBy(files, ({ name }) => name);
  const archived = manifest.timelines.map((timeline) => timelineFrom(timeline));
  for (const entry of manifest.files.toReversed()) {
    const namesakes = byName[entry.name];
    if (namesakes === undefined) continue;
    const theirs = archived.find(({ number }) => number === entry.timeline) as Timeline;
    const copies: Array<LogFile> = [];
    for (const file of namesakes) {
      const isSame = (yield* localFileId(mirror, file)) === entry.fileId;
      if (isSame && isSameTurn(file, theirs, mirror.timelines(), archived)) copies.push(file);
    }
    const file = copies.find(({ timeline }) => timeline.number === entry.timeline) ?? copies[0];
    if (file !== undefined) return { file, entry };
  }
  return undefined;
});

export const isSameState = (a: GtidState | undefined, b: GtidState | undefined): boolean =>
  a === undefined || b === undefined ? (a ?? b)?.isEmpty !== false : a.containsAll(b) && b.containsAll(a);

/**
 * Whether two records of one server's timeline take the same transactions for repeats. They do not when two relays
 * had got to different points as the server before it failed.
 */
export const beginAlike = (a: Timeline, b: Timeline): boolean =>
  isSameState(a.inherited, b.inherited) && isDeepStrictEqual(a.continuity.record.overlap, b.continuity.record.overlap);
