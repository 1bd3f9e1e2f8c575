/** Which of the mirror's files and timelines are which of the archive's. Their numbers need not be the same. */

import { isDeepStrictEqual } from "node:util";
import type { GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { fileIdOf, type Log, type LogError, type LogFile, type Timeline } from "../log/index.ts";
import { timelineFrom } from "./archived-files.ts";
import { type FileEntry, type Manifest, timelineOf } from "./format.ts";

const localFileId = (mirror: Log, file: LogFile): Effect.Effect<number, LogError> =>
  Effect.map(mirror.head(file), ({ formatEvent }) => fileIdOf(formatEvent));

export interface Match {
  readonly file: LogFile;
  readonly entry: FileEntry;
}

/** The last of `files` that the archive has. */
export const findMatch = Effect.fnUntraced(function* (
  mirror: Log,
  files: ReadonlyArray<LogFile>,
  manifest: Manifest,
): Effect.fn.Return<Match | undefined, LogError> {
  const names = new Set(manifest.files.map(({ name }) => name));
  for (const file of files.filter(({ name }) => names.has(name)).reverse()) {
    const id = yield* localFileId(mirror, file);
    const same = manifest.files.filter(({ name, fileId }) => name === file.name && fileId === id);
    if (same.length === 0) continue;
    const namesakes = mirror.files().filter(({ name }) => name === file.name);
    const ids = yield* Effect.forEach(namesakes, (namesake) => localFileId(mirror, namesake));
    // A server that is the source twice can give one file to two timelines.
    const entry =
      same.length === 1 && ids.filter((other) => other === id).length === 1
        ? same[0]
        : (same.find((each) => beginAlike(file.timeline, timelineFrom(timelineOf(manifest, each)))) ??
          same.find(({ timeline }) => timeline === file.timeline.number));
    if (entry !== undefined) return { file, entry };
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
