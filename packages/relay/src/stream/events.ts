/** The events of a transaction one at a time, with those inside MySQL's compressed payloads. */

import { EventType, eventLength, eventType, type Format } from "@binrelay/protocol/binlog";
import { decodePayload, payloadEvents } from "@binrelay/protocol/events";

export interface LoggedEvent {
  readonly bytes: Buffer;
  readonly type: number;
  readonly format: Format;
  /** Where it, or the payload that holds it, starts in its file. */
  readonly offset: number;
}

/** `run` holds whole events, from `offset` in their file. */
export function* eventsOf(run: Buffer, format: Format, offset: number): Generator<LoggedEvent, void> {
  for (let at = 0; at < run.length; at += eventLength(run, at)) {
    const bytes = run.subarray(at, at + eventLength(run, at));
    const type = eventType(bytes);
    if (type !== EventType.TransactionPayload) {
      yield { bytes, type, format, offset: offset + at };
      continue;
    }
    const inner = { ...format, checksummed: false };
    for (const part of payloadEvents(decodePayload(bytes, format))) {
      for (const event of eventsOf(part, inner, 0)) yield { ...event, offset: offset + at };
    }
  }
}

export const isQuery = (type: number): boolean =>
  type === EventType.Query || type === EventType.QueryCompressed || type === EventType.ExecuteLoadQuery;

/** As the servers write them. Anything may follow a savepoint's keyword, so this needs only the start. */
export const isControl = (sql: Buffer): boolean =>
  /^(BEGIN$|COMMIT$|ROLLBACK( |$)|SAVEPOINT |RELEASE SAVEPOINT |XA )/i.test(sql.toString("latin1", 0, 20));
