/** Finds where a dump starts, waiting for the log to get there if the replica is ahead of it. */

import { FIRST_EVENT_OFFSET, type Flavour, type GtidState, mayBeUnlogged } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import {
  dropsGtids,
  type LogError,
  type LogReader,
  type Mark,
  type Position,
  withIdleDomains,
} from "../../log/index.ts";
import type { ConnectionError } from "../../net/index.ts";
import type { Backend, ServedLog } from "../backend.ts";
import type { Checks } from "./checks/index.ts";
import { GtidFilter } from "./gtid-filter.ts";
import { checkNotAtBreak } from "./past-timelines.ts";
import { isFeedFile, resolveStart, sourceChanged } from "./positions.ts";
import { brief, refuse } from "./refusal.ts";
import type { ReplicaRequest } from "./request.ts";
import type { DumpSocket } from "./socket.ts";

const RETRY_MS = 100;

export interface Start {
  readonly position: Position;
  /** For a dump by GTID. */
  readonly filter: GtidFilter | undefined;
}

interface StartOptions {
  readonly served: ServedLog;
  readonly backend: Backend;
  readonly flavour: Flavour;
  readonly request: ReplicaRequest;
  readonly socket: DumpSocket;
  readonly reader: LogReader;
  readonly checks: Checks;
}

/** Whether a position that looks like another history in the log as it ends now may yet turn out to be on this one. */
const mayStillFit = ({ served, request, checks }: StartOptions, position: GtidState, end: Mark): boolean => {
  if (checks.isUndecided) return mayBeUnlogged(position, end.gtids, request.serverId);
  return checks.isConfirmed || served.origin?.log.end()?.gtids.containsAll(position) === true;
};

/** Undefined if the replica must wait. */
const seekGtids = Effect.fnUntraced(function* (
  options: StartOptions,
  position: GtidState,
  end: Mark,
  final: boolean,
): Effect.fn.Return<Mark | undefined, LogError> {
  const { flavour } = options;
  const { log } = options.served;
  const divergence = flavour.divergence(position, end.gtids);
  if (divergence !== undefined)
    return !final && mayStillFit(options, position, end) ? undefined : yield* refuse(divergence);
  const found = yield* log.seek((gtids) => flavour.hasPassed(position, gtids));
  if (found !== undefined) return found;
  const oldest = (yield* log.head(log.files()[0] ?? end.file)).start.gtids;
  return yield* refuse(
    `the replica is at GTIDs ${brief(position.position())}, but the relay's log begins after ` +
      `${brief(oldest.position())}: what it needs has been purged, or was never stored; seed it again from a backup`,
  );
});

/** All that a replica with this position has. A relay below proves its place in the history for itself. */
const heldBy = ({ served, request }: StartOptions, position: GtidState): Effect.Effect<GtidState, LogError> => {
  if (request.isRelay || request.file !== "") return Effect.succeed(position);
  const mirror = served.origin?.log ?? served.log;
  return Effect.andThen(checkNotAtBreak(mirror, position), withIdleDomains(mirror, position, served.log));
};

/** Whether the position may lack a domain only because that was deleted, in a file which the feed has yet to reach. */
const isBeyondDrop = ({ origin }: ServedLog, position: GtidState, end: Mark): boolean =>
  origin?.log.end()?.gtids.containsAll(position) === true &&
  !end.gtids.containsAll(position) &&
  origin.log.files().some((file) => file.number > end.file.number && dropsGtids(file));

const attempt = Effect.fnUntraced(function* (
  options: StartOptions,
  final: boolean,
): Effect.fn.Return<Start | undefined, LogError> {
  const { served, flavour, request, checks } = options;
  const { gtids } = checks;
  const end = served.log.end();
  if (end === undefined) return undefined;
  if (!final && gtids && request.file === "" && isBeyondDrop(served, gtids.position, end)) return undefined;
  const held = gtids && (yield* heldBy(options, gtids.position));
  const position =
    held !== undefined && request.file === ""
      ? yield* seekGtids(options, held, end, final)
      : yield* resolveStart(served, request.file, request.offset, request);
  if (position === undefined || held === undefined) return position && { position, filter: undefined };
  const start = yield* served.log.markAt(position);
  const cursor = flavour.cursor(held, { ...gtids, start: start.gtids, end: end.gtids });
  return { position, filter: new GtidFilter(cursor, start, request.file !== "") };
});

/** Whether the log has all that the source had at the time `since`. */
const isLevel = Effect.fnUntraced(function* (
  { served: { log, origin }, backend }: StartOptions,
  since: number,
): Effect.fn.Return<boolean, LogError> {
  if (backend.levelAt() <= since || log.end() === undefined) return false;
  const end = origin?.log.end();
  return origin === undefined || (end !== undefined && (yield* origin.translate(end)) !== undefined);
});

/** Error 1236 stops a replica for good, so a position is refused only once the source is known not to have it. */
export const findStart = Effect.fnUntraced(function* (
  options: StartOptions,
): Effect.fn.Return<Start, LogError | ConnectionError> {
  const { served, request, socket, reader, checks } = options;
  const { file, offset } = request;
  const since = performance.now();
  const timelines = served.origin?.log ?? served.log;
  const firstTimeline = timelines.end()?.file.timeline.number;
  for (;;) {
    const final = !request.blocking || (yield* isLevel(options, since));
    const isAdmitted = yield* checks.admit();
    const start = isAdmitted ? yield* attempt(options, final) : undefined;
    // What it was waiting for will never come, and the new source may have a file of the same name.
    if (
      firstTimeline !== undefined &&
      firstTimeline !== timelines.end()?.file.timeline.number &&
      file !== "" &&
      !isFeedFile(served, file)
    )
      return yield* sourceChanged(file);
    if (start !== undefined) return start;
    const end = served.log.end();
    if (final && end === undefined) return yield* refuse("the relay has stored nothing yet");
    if (final && end !== undefined && ((isAdmitted && file !== "") || !request.blocking)) {
      const what =
        file === end.file.name ? "is past the end of the file" : "is in an unknown file, or past the end of the log";
      return yield* refuse(`position ${offset} in ${file} ${what}; the log ends at ${end.file.name}:${end.offset}`);
    }
    reader.keepFrom(end?.file.number ?? 0);
    if (file !== "") yield* socket.heartbeatIfDue({ file, offset: Math.max(offset, FIRST_EVENT_OFFSET) });
    yield* Effect.sleep(Math.min(RETRY_MS, request.heartbeatMs));
  }
});
