/** A stream's position, as its sink stores it. It holds in any relay's log of the same history. */

import { ProtocolError } from "@binrelay/protocol";
import type { GtidCursor, GtidState } from "@binrelay/protocol/binlog";
import { Effect, Option, Schema } from "effect";
import { fileIdOf, type Log, type LogError, type LogFile, type Mark, type Position } from "../log/index.ts";
import { failure, halt, type StreamStop } from "./stop.ts";

/** A shortcut, which holds only where a log has the very same file. */
const Place = Schema.Struct({ file: Schema.String, fileId: Schema.Int, offset: Schema.Int });
export type Place = typeof Place.Type;

const PreparedXa = Schema.Struct({ id: Schema.String, gtid: Schema.optional(Schema.String), place: Place });
export type PreparedXa = typeof PreparedXa.Type;

const StreamPosition = Schema.Struct({
  /** All that has been sent. Empty where the source runs without GTIDs. */
  gtids: Schema.String,
  place: Schema.optional(Place),
  /** The XA transactions that are prepared there, whose rows have not been sent. */
  prepared: Schema.optional(Schema.Array(PreparedXa)),
});
export type StreamPosition = typeof StreamPosition.Type;

const ELSEWHERE = "to go on from elsewhere, and leave out what lies between, resume it with --from";

export const decodePosition = (text: string): Effect.Effect<StreamPosition, StreamStop> =>
  Option.match(Schema.decodeOption(Schema.fromJsonString(StreamPosition))(text), {
    onSome: Effect.succeed,
    onNone: () => Effect.fail(halt(`the position that its sink holds is not one that a relay wrote; ${ELSEWHERE}`)),
  });

export const placeOf = (log: Log, { file, offset }: Position): Effect.Effect<Place, LogError> =>
  Effect.map(log.head(file), ({ formatEvent }) => ({ file: file.name, fileId: fileIdOf(formatEvent), offset }));

export const positionAt = (log: Log, mark: Mark): Effect.Effect<StreamPosition, LogError> =>
  Effect.map(placeOf(log, mark), (place) => ({ gtids: mark.gtids.position(), place }));

export const fileOf = Effect.fnUntraced(function* (
  log: Log,
  place: Place,
): Effect.fn.Return<LogFile | undefined, LogError> {
  for (const file of log.files().toReversed()) {
    if (file.name === place.file && fileIdOf((yield* log.head(file)).formatEvent) === place.fileId) return file;
  }
  return undefined;
});

export interface Resumption {
  readonly from: Mark;
  /** The caller's own. */
  readonly sent: GtidState;
  /** Tells which transactions after `from` were sent already. Undefined if none was. */
  readonly cursor: GtidCursor | undefined;
}

/** A feed that was built anew, or elsewhere, can have the same file with other offsets. Its GTIDs then differ. */
const byPlace = Effect.fnUntraced(function* (
  log: Log,
  { gtids, place }: StreamPosition,
): Effect.fn.Return<Mark | undefined, LogError> {
  const file = place && (yield* fileOf(log, place));
  if (!place || !file) return undefined;
  const mark = yield* log
    .markAt({ file, offset: place.offset })
    .pipe(Effect.catch((error) => (error.reason === "position" ? Effect.undefined : Effect.fail(error))));
  return mark && !mark.insideTransaction && mark.gtids.position() === gtids ? mark : undefined;
});

export interface SourceGtids {
  /** What the source has, and no log holds. */
  readonly unlogged: string | undefined;
  /** If not, any GTIDs that it has are from an earlier time, and say nothing of where a stream is. */
  readonly logsGtids: boolean;
  /** Adds the domains that the source's own positions leave out. */
  complete(gtids: string): Effect.Effect<string, StreamStop>;
}

/** The log must not be empty. */
export const resume = Effect.fnUntraced(function* (
  log: Log,
  position: StreamPosition,
  { unlogged, logsGtids, complete }: SourceGtids,
): Effect.fn.Return<Resumption, StreamStop | LogError> {
  const exact = yield* byPlace(log, position);
  if (exact) return { from: exact, sent: exact.gtids.clone(), cursor: undefined };

  const { gtids, place } = position;
  const end = log.end() as Mark;
  const { flavour } = yield* log.head(end.file);
  if ((gtids === "" || !logsGtids) && place) {
    const where = `${place.file}:${place.offset}`;
    return yield* failure({ message: `${log.label} does not have its position, ${where}; ${ELSEWHERE}` });
  }
  const sent = yield* Effect.try({
    try: () => flavour.parseGtids(gtids),
    catch: (error) =>
      error instanceof ProtocolError
        ? halt(`its position, "${gtids}", is not of the kind that ${log.label} has; ${ELSEWHERE}`)
        : failure(error as Error),
  });
  const held = unlogged === undefined ? end.gtids : end.gtids.extendedBy(flavour.parseGtids(unlogged));
  if (!held.containsAll(sent)) {
    const ends = `${log.label} ends at "${end.gtids.position()}"`;
    if (flavour.divergence(sent, end.gtids) !== undefined) {
      return yield* halt(
        `it has sent transactions that the source lacks: it is at "${gtids}", and ${ends}; ${ELSEWHERE}`,
      );
    }
    return yield* failure({ message: `it waits for its position, "${gtids}": ${ends}` });
  }
  const whole = flavour.parseGtids(yield* complete(gtids));
  const from = yield* log.seek((state) => flavour.hasPassed(whole, state));
  if (!from) return yield* halt(`${log.label} no longer has what follows its position, "${gtids}"; ${ELSEWHERE}`);
  return { from, sent, cursor: flavour.cursor(whole, { start: from.gtids, end: end.gtids }) };
});
