/** The events of a transaction one at a time, with those inside MySQL's compressed payloads. */

import { EventType, eventBody, eventLength, eventType, type Format } from "@binrelay/protocol/binlog";
import { decodePayload, payloadEvents } from "@binrelay/protocol/events";

/** Most events are judged by their type alone, so a view of one is made only when it is asked for. */
export class LoggedEvent {
  readonly type: number;

  constructor(
    readonly run: Buffer,
    readonly at: number,
    readonly format: Format,
    /** Where it, or the payload that holds it, starts in its file. */
    readonly offset: number,
  ) {
    this.type = eventType(run, at);
  }

  get bytes(): Buffer {
    return this.run.subarray(this.at, this.at + eventLength(this.run, this.at));
  }

  get body(): Buffer {
    return eventBody(this.run, this.at, this.format.checksummed);
  }
}

/** `run` holds whole events, from `offset` in their file. */
export function* eventsOf(run: Buffer, format: Format, offset: number): Generator<LoggedEvent, void> {
  for (let at = 0; at < run.length; at += eventLength(run, at)) {
    const event = new LoggedEvent(run, at, format, offset + at);
    if (event.type !== EventType.TransactionPayload) {
      yield event;
      continue;
    }
    const inner = { ...format, checksummed: false };
    for (const part of payloadEvents(decodePayload(event.bytes, format))) {
      for (let from = 0; from < part.length; from += eventLength(part, from)) {
        yield new LoggedEvent(part, from, inner, event.offset);
      }
    }
  }
}

/** As the servers write them. Anything may follow a savepoint's keyword, so this needs only the start. */
export const isControl = (sql: Buffer): boolean =>
  /^(BEGIN$|COMMIT$|ROLLBACK( |$)|SAVEPOINT |RELEASE SAVEPOINT |XA )/i.test(sql.toString("latin1", 0, 20));
