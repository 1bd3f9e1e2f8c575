/** What a file name and offset from a replica mean in the log that it reads. */

import { filesBetween } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import {
  fileIdOf,
  HISTORY_BREAKS,
  type Log,
  LogError,
  type LogFile,
  type Position,
  precedesRepeat,
} from "../../log/index.ts";
import type { ServedLog } from "../backend.ts";
import { refuse } from "./refusal.ts";

/** In place of a server id. */
const NEWEST_TIMELINE = 0;

const missing = (message: string): LogError => new LogError({ reason: "missing", message });

export const sourceChanged = (name: string): LogError =>
  refuse(
    `${name} belongs to an earlier timeline: the relay's source has changed, ` +
      "and positions on one server mean nothing on another; replicate by GTID",
  );

export const historyBreaks = (name: string): LogError =>
  refuse(
    `${HISTORY_BREAKS} after ${name}: its operator accepted a source that does not continue it; ` +
      "seed the replica again from that source",
  );

/** Whose file a relay below means by a name: the id of the server that wrote it, and that of the file itself. */
interface Author {
  readonly writer?: number | undefined;
  readonly fileId?: number | undefined;
}

/** The file of that name which the server `writer` wrote: the one with `fileId`, or else the newest. */
const writtenBy = Effect.fnUntraced(function* (
  log: Log,
  name: string,
  writer: number,
  fileId: number | undefined,
): Effect.fn.Return<LogFile | undefined, LogError> {
  let newest: LogFile | undefined;
  for (const file of log
    .files()
    .filter((candidate) => candidate.name === name)
    .reverse()) {
    const { format, formatEvent } = yield* log.head(file);
    if (format.serverId !== writer) continue;
    if (fileId === undefined || fileId === fileIdOf(formatEvent)) return file;
    newest ??= file;
  }
  return newest;
});

/** Undefined for a file that may be still to come. */
const findFile = Effect.fnUntraced(function* (
  log: Log,
  name: string,
  { writer, fileId }: Author,
): Effect.fn.Return<LogFile | undefined, LogError> {
  const timelines = log.timelines();
  const current = timelines.at(-1);
  if (current === undefined) return undefined;
  const files = log.files().filter((file) => file.timeline.number === current.number);
  if (name === "") return files[0];
  const ahead = filesBetween(current.lastName, name);

  if (writer !== undefined) {
    const file = yield* writtenBy(log, name, writer, fileId);
    if (file !== undefined) return file;
    const lastWriter = (yield* log.head(files.at(-1) as LogFile)).format.serverId;
    if (writer !== NEWEST_TIMELINE && (writer !== lastWriter || files.some((other) => other.name === name))) {
      return yield* missing(`the relay has no file ${JSON.stringify(name.slice(0, 100))} from server id ${writer}`);
    }
  } else {
    // A replica of an earlier source can be at any of its names, or at the one that its last Rotate announced.
    const claims = timelines.slice(0, -1).filter((timeline) => (filesBetween(timeline.lastName, name) ?? 2) <= 1);
    if (claims.length > 0) {
      const file = claims.length === 1 && ahead === undefined && log.files().find((old) => old.name === name);
      return file || (yield* sourceChanged(name));
    }
  }

  const file = files.find((candidate) => candidate.name === name);
  if (file !== undefined || (ahead !== undefined && ahead > 0)) return file;
  const has = `the relay has ${files[0]?.name} to ${current.lastName}`;
  const what = ahead === undefined ? "is unknown" : "has been purged, or was never stored";
  return yield* missing(`binlog file ${JSON.stringify(name.slice(0, 100))} ${what}; ${has}`);
});

const locate = Effect.fnUntraced(function* (
  log: Log,
  name: string,
  offset: number,
  author: Author,
): Effect.fn.Return<Position | undefined, LogError> {
  const file = yield* findFile(log, name, author);
  const end = log.end();
  if (file === undefined || (file.number === end?.file.number && offset > end.offset)) return undefined;
  return yield* log.markAt({ file, offset });
});

/** Whether a feed's reader has named a file of the feed's own kind, and not one of the source's. */
export const isFeedFile = ({ log, origin }: ServedLog, name: string): boolean =>
  origin !== undefined && filesBetween(log.end()?.file.name ?? "", name) !== undefined;

/** The mirror, if a feed's reader has named one of the source's files. */
const mirrorMeant = (served: ServedLog, name: string): ServedLog["origin"] =>
  served.log.end() === undefined || name === "" || isFeedFile(served, name) ? undefined : served.origin;

/** The account may learn nothing of the mirror, not even its names. */
const locateHidden = (
  mirror: Log,
  name: string,
  offset: number,
  author: Author,
): Effect.Effect<Position | undefined, LogError> =>
  Effect.mapError(locate(mirror, name, offset, author), (error) =>
    error.reason === "missing"
      ? missing(`binlog file ${JSON.stringify(name.slice(0, 100))} is unknown, or has been purged`)
      : error,
  );

/**
 * The position in the served log, which for a feed may be given as one of the source's. Undefined if the log has not
 * reached it. `author` says whose file is meant; with it, a name that several timelines share is
 * no longer refused.
 */
export const resolvePosition = Effect.fnUntraced(function* (
  served: ServedLog,
  name: string,
  offset: number,
  author: Author = {},
): Effect.fn.Return<Position | undefined, LogError> {
  const origin = mirrorMeant(served, name);
  if (origin === undefined) return yield* locate(served.log, name, offset, author);
  const position = yield* locateHidden(origin.log, name, offset, author);
  return position && (yield* origin.translate(position));
});

/**
 * As `resolvePosition`, for the start of a dump. A feed has a new source's repeats under the old source's files, so it
 * has no point that matches one from before that source took over.
 */
export const resolveStart = Effect.fnUntraced(function* (
  served: ServedLog,
  name: string,
  offset: number,
  author: Author,
): Effect.fn.Return<Position | undefined, LogError> {
  const start = yield* resolvePosition(served, name, offset, author);
  const mirror = start && mirrorMeant(served, name)?.log;
  const named = mirror && (yield* locateHidden(mirror, name, offset, author));
  if (mirror === undefined || named === undefined || !(yield* precedesRepeat(mirror, named))) return start;
  return yield* refuse(
    `position ${offset} in ${name} is from before that server took over as the relay's source, ` +
      "and the feed has no point that matches it; replicate by GTID",
  );
});
