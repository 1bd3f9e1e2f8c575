/** Goes through a stored transaction's events, of which there may be more than memory holds. */

import { ProtocolError } from "@binrelay/protocol";
import type { Format } from "@binrelay/protocol/binlog";
import { Effect, Stream } from "effect";
import { type Log, type LogError, type StoredTransaction, transactionBytes } from "../log/index.ts";
import { eventsOf, type LoggedEvent } from "./events.ts";
import type { Rest } from "./format/index.ts";
import type { Outbox } from "./outbox.ts";
import { Outcome } from "./outcome.ts";
import { halt, StreamStop } from "./stop.ts";

/** It keeps no view of an event. */
interface Visitor {
  take(event: LoggedEvent): Rest;
}

/** Shows the visitor a run of whole events, and pauses to flush `outbox` whenever that is full. */
export const visitRun = (
  events: Iterator<LoggedEvent, void>,
  visitor: Visitor,
  outbox?: Outbox,
  unfinished?: Rest,
): Effect.Effect<void, StreamStop> =>
  Effect.suspend(() => {
    try {
      for (let rest = unfinished; ; ) {
        if (rest) rest = rest();
        else {
          const next = events.next();
          if (next.done) return Effect.void;
          rest = visitor.take(next.value);
        }
        if (outbox?.isFull) return Effect.andThen(outbox.flush(), visitRun(events, visitor, outbox, rest));
      }
    } catch (error) {
      if (error instanceof ProtocolError) return Effect.fail(halt(error.message));
      if (error instanceof StreamStop) return Effect.fail(error);
      throw error;
    }
  });

export const walk = (
  log: Log,
  transaction: StoredTransaction,
  visitor: Visitor,
  outbox?: Outbox,
): Effect.Effect<void, StreamStop | LogError> => {
  const format: Format = transaction.head.format;
  let { offset } = transaction;
  const visit = (run: Buffer): Effect.Effect<void, StreamStop> => {
    const events = eventsOf(run, format, offset);
    offset += run.length;
    return visitRun(events, visitor, outbox);
  };
  if (transaction.bytes) return visit(transaction.bytes);
  return Stream.runForEach(transactionBytes(log, transaction), (run) =>
    Effect.map(visit(run), () => log.io.buffers.recycle(run)),
  );
};

export const outcomeOf = (log: Log, transaction: StoredTransaction): Effect.Effect<Outcome, StreamStop | LogError> => {
  const outcome = new Outcome();
  return Effect.as(walk(log, transaction, outcome), outcome);
};

export const gtidOf = ({ gtid, head }: StoredTransaction): string | undefined => gtid && head.flavour.formatGtid(gtid);
