/** The one sender: streams any log to a replica, from disk and then live. */

import { FIRST_EVENT_OFFSET, type Flavour, fakeRotate, resumedFormat } from "@binrelay/protocol/binlog";
import { Effect, Stream } from "effect";
import {
  chunkAt,
  type Extent,
  followsBreak,
  type Log,
  type LogError,
  type LogFile,
  type LogReader,
  type Mark,
  type Position,
  type ReadStep,
} from "../../log/index.ts";
import type { ConnectionError } from "../../net/index.ts";
import type { Checks } from "./checks/index.ts";
import type { CacheReader } from "./chunk-cache.ts";
import type { GtidFilter, SkipNotice } from "./gtid-filter.ts";
import { historyBreaks, sourceChanged } from "./positions.ts";
import { type Reconnect, refuse, refusing } from "./refusal.ts";
import type { ReplicaRequest } from "./request.ts";
import type { DumpSocket } from "./socket.ts";
import type { Start } from "./start.ts";

/** For a replica that wants no heartbeats. Its checks are still repeated this often. */
const IDLE_WAKE_MS = 3_600_000;

export interface Progress {
  /** How far the replica has been sent; undefined before the start is found. */
  position: Position | undefined;
  /** Of the events last sent, in seconds. */
  timestamp: number;
}

interface SenderOptions {
  readonly log: Log;
  readonly reader: LogReader;
  readonly cache: CacheReader;
  readonly flavour: Flavour;
  readonly request: ReplicaRequest;
  readonly socket: DumpSocket;
  readonly progress: Progress;
  readonly checks: Checks;
  /** Whether the source's commits may be waiting for this replica's acknowledgements. */
  readonly acknowledges: boolean;
  /** Records that the replica holds everything up to `position`. */
  markDelivered(position: Position): void;
}

type Failure = LogError | ConnectionError | Reconnect;

/** A stretch of the log, ready for this replica's socket. */
interface Outgoing extends Extent {
  readonly offset: number;
  readonly send: Effect.Effect<void, ConnectionError>;
}

/** Returns at the end of a non-blocking dump, or at the replica's UNTIL position. */
export const sendLog = Effect.fnUntraced(function* (
  { log, reader, cache, flavour, request, socket, progress, checks, acknowledges, markDelivered }: SenderOptions,
  { position: start, filter }: Start,
): Effect.fn.Return<void, Failure> {
  let { file, offset } = start;
  /** Where the events after the file's format description begin. */
  let afterFormat = 0;
  /** Whether the start was found from GTIDs alone. A MySQL client may name a file and offset beside them. */
  const isSought = filter !== undefined && request.file === "";
  const moveTo = (to: number): void => {
    offset = to;
    progress.position = { file, offset };
    if (filter?.sentAny === false) markDelivered(progress.position);
  };

  const notice: SkipNotice = (at, gtids, untilReached) =>
    flavour.skipNotice({ ...socket.point({ file: file.name, offset: at }), gtids, untilReached }, request.flags);

  /** Whether the replica has the start of the file. If not, a start-up mark there must make it drop its temporary tables. */
  const hasStartOf = Effect.fnUntraced(function* (before: Mark, from: number): Effect.fn.Return<boolean, LogError> {
    if (request.gtids === undefined) return from > FIRST_EVENT_OFFSET;
    const { position } = request.gtids;
    if (!isSought || before.gtids.containsAll(position)) return false;
    if (flavour.name === "mariadb") return true;
    // A MySQL set may hold GTIDs from elsewhere, so only the file's first transaction tells.
    const first = yield* log.afterTransactions(before.file, 1);
    return first !== undefined && position.containsAll(first.gtids);
  });

  /**
   * Announces a file as a source does, with a Rotate and its format description. A start that was found by GTID is
   * announced as the start of its file, followed by a notice that moves the replica over what it already has.
   */
  const announce = Effect.fnUntraced(function* (next: LogFile, from: number): Effect.fn.Return<void, Failure> {
    const { format, formatEvent, listEvents, start: before } = yield* log.head(next);
    if (format.checksummed && request.checksummed === undefined) {
      return yield* refuse("the log has checksums, and the client did not set @master_binlog_checksum to accept them");
    }
    file = next;
    afterFormat = FIRST_EVENT_OFFSET + formatEvent.length;
    const announced = isSought ? FIRST_EVENT_OFFSET : from;
    const isResumed = file.number === start.file.number && (yield* hasStartOf(before, from));
    const rotate = fakeRotate(socket.point({ file: file.name, offset: announced }));
    const described = isResumed ? resumedFormat(formatEvent, { keepLogPos: filter !== undefined }) : formatEvent;
    yield* socket.sendEvents(Buffer.concat([rotate, described]));
    socket.checksummed = format.checksummed;
    if (isSought && from > afterFormat) {
      yield* socket.sendEvents(Buffer.concat([listEvents, notice(from, filter.gtids, false)]));
    }
    progress.timestamp ||= before.timestamp;
    moveTo(Math.max(from, afterFormat));
  });

  const loadFiltered = Effect.fnUntraced(function* (
    from: Position,
    byGtid: GtidFilter,
  ): Effect.fn.Return<Outgoing, LogError> {
    const chunk = yield* chunkAt(log, from, { mayBlock: true });
    const { events, length } = yield* refusing(() => byGtid.apply(chunk, notice));
    const send = socket.sendEvents(events);
    log.io.buffers.recycle(chunk.bytes);
    return { offset: from.offset, length, send };
  });

  const load = (from: Position): Effect.Effect<Outgoing, LogError> => {
    // `announce` has sent the format description.
    if (from.offset < afterFormat)
      return Effect.succeed({ offset: from.offset, length: afterFormat - from.offset, send: Effect.void });
    if (filter?.isSkipping) return loadFiltered(from, filter);
    return Effect.flatMap(cache.at(from), (chunk): Effect.Effect<Outgoing, LogError> => {
      if (filter !== undefined && !filter.takesWhole(chunk.gtids)) return loadFiltered(from, filter);
      const { length } = chunk;
      progress.timestamp = chunk.timestamp;
      // What was committed since the chunk was framed waits for the next round, unless another reader has framed it.
      const reachedEnd = chunk.reachedEnd && !cache.has({ file, offset: from.offset + length });
      return Effect.succeed({ offset: from.offset, length, reachedEnd, send: socket.send(chunk) });
    });
  };

  /**
   * A reader gives up its turn after each chunk of a backlog. If its next chunk is cached, it is behind another reader,
   * and sends two chunks a turn until it has caught that one up. From then on the two share every read.
   */
  let keptTurn = false;
  const endTurn = (chunk: Outgoing): Effect.Effect<void> => {
    cache.release();
    const end = log.end();
    const isCaughtUp = file.number === end?.file.number && (offset >= end.offset || chunk.reachedEnd === true);
    if (isCaughtUp && request.blocking) return Effect.void;
    keptTurn = !keptTurn && cache.has({ file, offset });
    return keptTurn ? Effect.void : log.io.turns.take;
  };

  /** A gap is named before a change of timeline, because a relay below learns of the gap only from that error. */
  const enterFile = Effect.fnUntraced(function* (next: LogFile): Effect.fn.Return<void, Failure> {
    if (followsBreak(next)) return yield* historyBreaks(file.name);
    if (filter === undefined) {
      yield* checks.leaveFile(file.number);
      if (next.timeline.number !== file.timeline.number) return yield* sourceChanged(file.name);
    }
    yield* announce(next, FIRST_EVENT_OFFSET);
  });

  const perform = (step: ReadStep<Outgoing>): Effect.Effect<void, Failure> => {
    switch (step._tag) {
      case "Events":
        // Before the write, which a replica's acknowledgement may overtake.
        moveTo(step.chunk.offset + step.chunk.length);
        return Effect.flatMap(step.chunk.send, () => endTurn(step.chunk));
      case "CaughtUp":
        return socket.heartbeatIfDue({ file: file.name, offset });
      case "NextFile":
        return enterFile(step.file);
    }
  };

  /** The checks come before anything is read for the replica, and before each heartbeat or new file. */
  const checked = <A>(action: () => Effect.Effect<A, Failure>): Effect.Effect<A, Failure> =>
    checks.areDue ? Effect.flatMap(checks.repeat(), action) : action();
  const goesOn = (): boolean => filter?.finished !== true;

  /**
   * A MariaDB replica stores a first Rotate to another file than it asked for with the checksum setting of its former
   * source, and may then fail to read it. So it first gets what it expects, and a format description.
   */
  const echoRequest = Effect.fnUntraced(function* (): Effect.fn.Return<void, Failure> {
    const { format, formatEvent } = yield* log.head(file);
    const rotate = fakeRotate(socket.point({ file: request.file, offset: request.offset }));
    yield* socket.sendEvents(Buffer.concat([rotate, resumedFormat(formatEvent, { keepLogPos: false })]));
    socket.checksummed = format.checksummed;
  });

  reader.keepFrom(file.number);
  const isRedirected = request.file !== "" && request.file !== file.name;
  if (isRedirected && flavour.name === "mariadb" && request.replica !== undefined) yield* echoRequest();
  yield* announce(file, offset);
  if (filter === undefined) markDelivered(start);
  if (goesOn()) {
    const steps = reader.streamWith({ file, offset }, (from) => checked(() => load(from)), {
      follow: request.blocking,
      idleMs: Math.min(request.heartbeatMs, IDLE_WAKE_MS),
      wakeInRounds: !acknowledges,
    });
    yield* Stream.runForEachWhile(steps, (step) =>
      Effect.map(step._tag === "Events" ? perform(step) : checked(() => perform(step)), goesOn),
    );
  }
  if (filter?.finished) yield* socket.sendEvents(notice(offset, filter.gtids, true));
});
