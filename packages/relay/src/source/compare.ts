/** Compares the end of a mirror file with a candidate's file of that name. */

import {
  EventType,
  eventLength,
  eventLogPos,
  eventType,
  FIRST_EVENT_OFFSET,
  resumedFormat,
} from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { Log, LogError, Position } from "../log/index.ts";
import type { SourcePosition } from "./dump.ts";
import { type FollowError, isModeConflict, isPastEnd } from "./errors.ts";
import { catchDumpRefusal, firstFileOfDump, type Prober, positionIn, probe, probeEvents } from "./probe.ts";

/** The comparison starts about a megabyte before the end; only a huge last transaction reaches this. */
const MAX_COMPARED_BYTES = 16 << 20;

/** The largest offset that a dump can be asked for. */
export const MAX_DUMP_OFFSET: number = 2 ** 32 - 1;

export type Comparison = "same" | "shorter" | "different" | "missing";

export interface LastEvents extends Position {
  readonly events: Buffer;
  /** Where the mirror's file ends. Only after a huge last transaction do `events` stop short of it. */
  readonly end: number;
}

/** The last events before `end`, from a point that a dump can be asked for. */
export const readLastEvents = Effect.fnUntraced(function* (
  mirror: Log,
  { file, offset: end }: Position,
): Effect.fn.Return<LastEvents, LogError> {
  const { formatEvent, listEvents } = yield* mirror.head(file);
  // Asked to start at its Start_encryption event, which is stored plain, MariaDB would decrypt that too.
  const encryption =
    listEvents.length > 0 && eventType(listEvents) === EventType.StartEncryption ? eventLength(listEvents) : 0;
  const mark = yield* mirror.markNear({ file, offset: Math.min(end - 1, MAX_DUMP_OFFSET) });
  const offset = Math.max(mark.offset, FIRST_EVENT_OFFSET + formatEvent.length + encryption);
  const chunks: Array<Buffer> = [];
  for (let at = offset; at < Math.min(end, offset + MAX_COMPARED_BYTES); ) {
    const chunk = yield* mirror.read({ file, offset: at });
    if (chunk === undefined) break;
    chunks.push(chunk.bytes.subarray(0, end - at));
    at += chunk.bytes.length;
  }
  return { file, offset, events: Buffer.concat(chunks), end };
});

export const compare = Effect.fnUntraced(function* (
  prober: Prober,
  mirror: Log,
  { file, offset, events, end }: LastEvents,
): Effect.fn.Return<Comparison, FollowError> {
  const { format, formatEvent } = yield* mirror.head(file);
  const named = positionIn({ name: file.name, format, formatEvent });
  const theirs = yield* catchDumpRefusal(firstFileOfDump(prober, named));
  if ("reason" in theirs) return "missing";
  const plain = (event: Buffer): Buffer => resumedFormat(event, { keepLogPos: true });
  if (!plain(theirs.formatEvent).equals(plain(formatEvent))) return "different";
  if (events.length === 0) return "same";

  let matched = 0;
  let rotates = 0;
  const verdict = yield* catchDumpRefusal(
    probe<Comparison>(prober, { ...named, offset }, ({ kind, bytes }) => {
      if (kind === "control") return eventType(bytes) === EventType.Rotate && ++rotates > 1 ? "shorter" : undefined;
      const length = Math.min(bytes.length, events.length - matched);
      if (bytes.compare(events, matched, matched + length, 0, length) !== 0) return "different";
      matched += length;
      return matched === events.length ? "same" : undefined;
    }),
  );
  if (verdict === "same" && offset + events.length < end) {
    const atEnd = yield* whatFollows(prober, { ...named, offset: end });
    if (typeof atEnd === "object" && isPastEnd(atEnd.reason)) return "shorter";
    if (atEnd === "misplaced") return "different";
  }
  if (typeof verdict === "string") return verdict;
  if (verdict === undefined || !isModeConflict(verdict.reason)) return "shorter";
  // MySQL will not send the stored transactions again. The file is the same one, so it is enough that it reaches here.
  const next = yield* whatFollows(prober, { ...named, offset: end });
  if (typeof next === "object") return isModeConflict(next.reason) ? "same" : "shorter";
  return next === "misplaced" ? "different" : "same";
});

/** What a dump from `position` brings first. `misplaced` is an event that does not begin there. */
export const whatFollows = Effect.fnUntraced(function* (
  prober: Prober,
  position: SourcePosition,
): Effect.fn.Return<"events" | "nothing" | "misplaced" | { readonly reason: string }, FollowError> {
  if (position.offset > MAX_DUMP_OFFSET) return "events";
  const first = probeEvents(prober, position, ({ offset, event }): "events" | "misplaced" =>
    [0, (offset + event.length) % 2 ** 32].includes(eventLogPos(event)) ? "events" : "misplaced",
  );
  return (yield* catchDumpRefusal(first)) ?? "nothing";
});

/** Whether its server closed the file there, with a Rotate or a Stop. */
export const isClosed = ({ events }: LastEvents): boolean => {
  let at = 0;
  while (at + eventLength(events, at) < events.length) at += eventLength(events, at);
  return eventType(events, at) === EventType.Rotate || eventType(events, at) === EventType.Stop;
};
