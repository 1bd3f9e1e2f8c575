/** The one sender: streams any log to a replica, from disk and then live. */

import { FIRST_EVENT_OFFSET, type Flavour, fakeRotate, resumedFormat } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import {
  followsBreak,
  type Hold,
  type Log,
  type LogError,
  type LogFile,
  type Mark,
  type Position,
  recycle,
} from "../../log/index.ts";
import type { ConnectionError } from "../../net/index.ts";
import { type BatchReader, readChunk } from "./batches.ts";
import type { Checks } from "./checks/index.ts";
import type { Output } from "./output.ts";
import { historyBreaks, sourceChanged } from "./positions.ts";
import { type Reconnect, refuse, refusing } from "./refusal.ts";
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
  readonly checks: Checks;
  /** The replica had all up to `position` before this dump. */
  had(position: Position): void;
}

type Failure = LogError | ConnectionError | Reconnect;

/** Returns at the end of a non-blocking dump, or at the replica's UNTIL position. */
export const sendLog = Effect.fnUntraced(function* (
  { log, flavour, wishes, output, hold, waiter, progress, batches, checks, had }: SenderOptions,
  { position: start, selection }: Start,
): Effect.fn.Return<void, Failure> {
  let file = start.file;
  let offset = start.offset;
  const pace = makePace();
  /** Whether the start was found from GTIDs alone. A MySQL client may name a file and offset beside them. */
  const isSought = selection !== undefined && wishes.file === "";
  const moveTo = (to: number): void => {
    offset = to;
    progress.position = { file, offset };
    if (selection?.sentAny === false) had(progress.position);
  };

  const notice: Notice = (at, gtids, untilReached) =>
    flavour.skipNotice({ ...output.point({ file: file.name, offset: at }), gtids, untilReached }, wishes.flags);

  /** Whether the replica has the start of the file. If not, a start-up mark there must make it drop its temporary tables. */
  const hasStartOf = Effect.fnUntraced(function* (before: Mark, from: number): Effect.fn.Return<boolean, LogError> {
    if (wishes.gtids === undefined) return from > FIRST_EVENT_OFFSET;
    const { position } = wishes.gtids;
    if (!isSought || before.gtids.containsAll(position)) return false;
    if (flavour.name === "mariadb") return true;
    // A MySQL set may hold GTIDs from elsewhere, so only the file's first transaction tells.
    const first = yield* log.afterTransactions(before.file, 1);
    return first !== undefined && position.containsAll(first.gtids);
  });

  /** Announces a file as a source does. A sought start is announced as the file's own, with a notice of what is spared. */
  const enter = Effect.fnUntraced(function* (next: LogFile, from: number): Effect.fn.Return<void, Failure> {
    hold.moveTo(next.number);
    const { format, formatEvent, listEvents, start: before } = yield* log.head(next);
    if (format.checksummed && wishes.checksummed === undefined) {
      return yield* refuse("the log has checksums, and the client did not set @master_binlog_checksum to accept them");
    }
    file = next;
    const afterFormat = FIRST_EVENT_OFFSET + formatEvent.length;
    const announced = isSought ? FIRST_EVENT_OFFSET : from;
    const isResumed = file === start.file && (yield* hasStartOf(before, from));
    const rotate = fakeRotate(output.point({ file: file.name, offset: announced }));
    const described = isResumed ? resumedFormat(formatEvent, { keepLogPos: selection !== undefined }) : formatEvent;
    yield* output.sendEvents(Buffer.concat([rotate, described]));
    output.checksummed = format.checksummed;
    if (isSought && from > afterFormat) {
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
    if (checks.areDue) yield* checks.repeat();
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
