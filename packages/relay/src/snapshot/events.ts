/** Definitions and rows as binlog events, the form in which a feed's chain and a server's BINLOG statement take them. */

import { ByteWriter } from "@binrelay/protocol";
import {
  decodeFormat,
  EventType,
  encodeEvent,
  eventLength,
  type Format,
  HEADER_LENGTH,
} from "@binrelay/protocol/binlog";
import { type EventContent, encodeQuery, StatusCode, type StatusVariable } from "@binrelay/protocol/events";
import { SqlMode } from "@binrelay/protocol/sql";
import type { Definition } from "./definitions.ts";

const BINLOG_VERSION = 4;
const VERSION_LENGTH = 50;

/** For the event types from 1 to Delete_rows, as every supported server has them. */
const POST_HEADER_LENGTHS = [
  56, 13, 0, 8, 0, 18, 0, 4, 4, 4, 4, 18, 0, 0, 89, 0, 4, 26, 8, 0, 0, 0, 8, 8, 8, 2, 0, 0, 0, 10, 10, 10,
];

/** The modes that change how a statement is read. */
const MODE_BITS: Readonly<Record<string, bigint>> = {
  ANSI_QUOTES: SqlMode.ansiQuotes,
  ORACLE: SqlMode.oracle,
  MSSQL: SqlMode.mssql,
  NO_BACKSLASH_ESCAPES: SqlMode.noBackslashEscapes,
};

/** Makes events, without checksums, as the server with that version and id would. */
export class EventMaker {
  readonly formatEvent: Buffer;
  readonly format: Format;
  private readonly timestamp = Math.floor(Date.now() / 1000);

  constructor(
    version: string,
    private readonly serverId: number,
  ) {
    const body = new ByteWriter()
      .u16(BINLOG_VERSION)
      .bytes(Buffer.concat([Buffer.from(version).subarray(0, VERSION_LENGTH - 1)], VERSION_LENGTH))
      .u32(0)
      .u8(HEADER_LENGTH)
      .bytes(Buffer.from(POST_HEADER_LENGTHS))
      // No checksum algorithm, and so no checksum in the room that is left for one.
      .zeros(5);
    this.formatEvent = this.event({ type: EventType.FormatDescription, body: body.finish() });
    this.format = decodeFormat(this.formatEvent);
  }

  /** A transaction of one statement. `collation` is the id of one in the character set of its text. */
  definition({ database, sql, context }: Definition, collation: number): Buffer {
    const mode = context.sqlMode.split(",").reduce((bits, name) => bits | (MODE_BITS[name] ?? 0n), 0n);
    return this.query(database, sql, [
      { code: StatusCode.sqlMode, value: new ByteWriter().u64(mode).finish() },
      { code: StatusCode.charset, value: new ByteWriter().u16(collation).u16(collation).u16(collation).finish() },
    ]);
  }

  /** A transaction that announces a table and, if there are any, inserts rows. */
  insert(tableMap: Buffer, rows?: EventContent): Buffer {
    return Buffer.concat([
      this.query("", Buffer.from("BEGIN"), []),
      this.event({ type: EventType.TableMap, body: tableMap }),
      ...(rows ? [this.event(rows)] : []),
      this.query("", Buffer.from("COMMIT"), []),
    ]);
  }

  private query(database: string, sql: Buffer, status: ReadonlyArray<StatusVariable>): Buffer {
    return this.event(encodeQuery({ threadId: 0, executionSeconds: 0, errorCode: 0, status, database, sql }));
  }

  private event({ type, body }: EventContent): Buffer {
    return encodeEvent({ type, serverId: this.serverId, timestamp: this.timestamp }, body, false);
  }
}

/** Views of the events in `bytes`. */
export const eventsIn = (bytes: Buffer): Array<Buffer> => {
  const events: Array<Buffer> = [];
  for (let at = 0; at < bytes.length; at += eventLength(bytes, at))
    events.push(bytes.subarray(at, at + eventLength(bytes, at)));
  return events;
};
