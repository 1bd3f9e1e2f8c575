/** Tells `seed` and `compare` whether a log has reached a point of the source's history, and where that is in it. */

import { Effect } from "effect";
import { type Log, LogError, type LogFile, withIdleDomains } from "../log/index.ts";
import type { PositionStatus } from "../status.ts";
import type { ServedLog } from "./backend.ts";
import { resolvePosition } from "./dump/index.ts";

/** GTIDs, or a position in the source's files. With neither, only `sourceId` is of use in the answer. */
export interface LocateRequest {
  readonly gtids?: string | undefined;
  readonly position?: PositionStatus | undefined;
}

export interface Located {
  /** The id of the server whose binlog the mirror is copying; null while the mirror is empty. */
  readonly sourceId: number | null;
  readonly reached: boolean;
  /** For a position that has been reached: the same point in the log's own files. */
  readonly position: PositionStatus | null;
}

const hasGtids = Effect.fnUntraced(function* (
  log: Log,
  mirror: Log,
  text: string,
): Effect.fn.Return<boolean, LogError> {
  const end = log.end();
  if (end === undefined) return false;
  const { flavour, start } = yield* log.head(log.files()[0] as LogFile);
  const wanted = yield* Effect.try({
    try: () => flavour.parseGtids(text),
    catch: () => new LogError({ reason: "position", message: `the GTIDs are not of the kind that ${log.label} has` }),
  });
  if (!flavour.hasPassed(yield* withIdleDomains(mirror, wanted, log), start.gtids)) {
    const message = `${log.label} begins after the snapshot; read a server that is not so far behind`;
    return yield* new LogError({ reason: "missing", message });
  }
  // An empty position asks for all that is stored, and the snapshot already has the rows of the earlier timelines.
  if (wanted.isEmpty && !end.gtids.isEmpty && mirror.timelines().length > 1) {
    const message = "the source has logged no GTID since it took over; commit anything on it, and run this again";
    return yield* new LogError({ reason: "position", message });
  }
  const unlogged = mirror.timelines().at(-1)?.unlogged;
  const stored = unlogged ? end.gtids.extendedBy(unlogged) : end.gtids;
  return stored.containsAll(stored.extendedBy(wanted));
});

export const locate = Effect.fnUntraced(function* (
  served: ServedLog,
  { gtids, position }: LocateRequest,
): Effect.fn.Return<Located, LogError> {
  const mirror = served.origin?.log ?? served.log;
  const last = mirror.end()?.file;
  if (last === undefined) return { sourceId: null, reached: false, position: null };
  const sourceId = (yield* mirror.head(last)).format.serverId;
  if (position === undefined) {
    return { sourceId, reached: gtids !== undefined && (yield* hasGtids(served.log, mirror, gtids)), position: null };
  }
  const found = yield* resolvePosition(served, position.file, position.offset, { writer: sourceId });
  return {
    sourceId,
    reached: found !== undefined,
    position: found ? { file: found.file.name, offset: found.offset } : null,
  };
});
