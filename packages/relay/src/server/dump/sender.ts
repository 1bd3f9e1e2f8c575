/** The one sender: streams any log to a replica, from disk and then live. */

import { FIRST_EVENT_OFFSET, type Flavour, fakeRotate, resumedFormat } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import {
  followsBreak,
  type Hold,
  type Log,
  type LogError,
  type LogFile,
  type Position,
  recycle,
} from "../../log/index.ts";
import type { ConnectionError } from "../../net/index.ts";
import { type BatchReader, readChunk } from "./batches.ts";
import type { Output } from "./output.ts";
import { historyBreaks, sourceChanged } from "./positions.ts";
import { refuse, refusing } from "./refusal.ts";
import type { Wishes } from "./request.ts";
import type { Notice, Selection } from "./selection.ts";
import type { Start } from "./start.ts";
import type { Waiter } from "./tail.ts";
import { makePace } from "./turns.ts";

export interface Progress {
  /** How far the replica has been sent; undefined before the start is found. */
  position: Position | undefined;
  /** Of the events last sent, in seconds. */
  timestamp: number;
}

export interface SenderOptions {
  readonly log: Log;
  readonly flavour: Flavour;
  readonly wishes: Wishes;
  readonly output: Output;
  readonly hold: Hold;
  readonly waiter: Waiter;
  readonly progress: Progress;
  readonly batches: BatchReader;
  /** The replica had all up to `position` before this dump. */
  had(position: Position): void;
}

type Failure = LogError | ConnectionError;

/** Returns at the end of a non-blocking dump, or at the replica's UNTIL position. */
export const sendLog = Effect.fnUntraced(function* (
  { log, flavour, wishes, output, hold, waiter, progress, batches, had }: SenderOptions,
  { position: start, selection }: Start,
): Effect.fn.Return<void, Failure> {
  let file = start.file;
  let offset = start.offset;
  const pace = makePace();
  const moveTo = (to: number): void => {
    offset = to;
    progress.position = { file, offset };
    if (selection?.sentAny === false) had(progress.position);
  };

  const notice: Notice = (at, gtids, untilReached) =>
    flavour.skipNotice({ ...output.point({ file: file.name, offset: at }), gtids, untilReached }, wishes.flags);

  /** Announces a file as a source does. A GTID reader gets each from its start, and a notice of what it is spared. */
  const enter = Effect.fnUntraced(function* (next: LogFile, from: number): Effect.fn.Return<void, Failure> {
    hold.moveTo(next.number);
    const { format, formatEvent, listEvents, start: before } = yield* log.head(next);
    if (format.checksummed && wishes.checksummed === undefined) {
      return yield* refuse("the log has checksums, and the client did not set @master_binlog_checksum to accept them");
    }
    file = next;
    const afterFormat = FIRST_EVENT_OFFSET + formatEvent.length;
    const announced = selection === undefined ? from : FIRST_EVENT_OFFSET;
    const isResumed = wishes.gtids ? !before.gtids.containsAll(wishes.gtids.position) : from > FIRST_EVENT_OFFSET;
    const rotate = fakeRotate(output.point({ file: file.name, offset: announced }));
    const described =
      isResumed && file === start.file
        ? resumedFormat(formatEvent, { keepLogPos: selection !== undefined })
        : formatEvent;
    yield* output.sendEvents(Buffer.concat([rotate, described]));
    output.checksummed = format.checksummed;
    if (selection !== undefined && from > afterFormat) {
      yield* output.sendEvents(Buffer.concat([listEvents, notice(from, selection.gtids, false)]));
    }
    progress.timestamp ||= before.timestamp;
    moveTo(Math.max(from, afterFormat));
  });

  const sendSelected = Effect.fnUntraced(function* (selector: Selection): Effect.fn.Return<void, Failure> {
    const chunk = yield* readChunk(log, { file, offset });
    const { events, length } = yield* refusing(() => selector.select(chunk, notice));
    moveTo(offset + length);
    const sent = output.sendEvents(events);
    recycle(chunk.bytes);
    yield* sent;
  });

  yield* enter(file, offset);
  if (selection === undefined) had(start);
  for (;;) {
    const end = log.end();
    const size = file === end?.file ? end.offset : yield* log.size(file);
    if (offset < size && !selection?.finished) {
      const batch = selection?.busy ? undefined : yield* batches.at({ file, offset });
      if (batch !== undefined && (selection?.takesWhole(batch.gtids) ?? true)) {
        // Before the write, which a replica's acknowledgement may overtake.
        moveTo(offset + batch.length);
        progress.timestamp = batch.timestamp;
        yield* output.send(batch);
      } else if (selection !== undefined) {
        yield* sendSelected(selection);
      }
      batches.release();
      const follows = offset < size && batches.has({ file, offset });
      // What came after the end that this batch reached waits for the next round.
      const isLevel = batch?.wasEnd === true && !follows && wishes.blocking && file === end?.file;
      if (offset < size && !isLevel) {
        yield* pace(follows);
        continue;
      }
    }
    if (selection?.finished) return yield* output.sendEvents(notice(offset, selection.gtids, true));
    if (file !== end?.file) {
      const next = log.file(file.number + 1);
      if (next === undefined) return yield* refuse(`the file after ${file.name} is missing`);
      if (followsBreak(next)) return yield* historyBreaks(file.name);
      if (next.timeline !== file.timeline && selection === undefined) return yield* sourceChanged(file.name);
      yield* enter(next, FIRST_EVENT_OFFSET);
    } else if (!wishes.blocking) {
      if (log.end() === end) return;
    } else {
      yield* output.heartbeatIfDue({ file: file.name, offset });
      yield* waiter.wait(offset < size ? undefined : end);
    }
  }
});
