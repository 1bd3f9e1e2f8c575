/** MySQL 8 binlogs made to order, as no such server can be run, and a strict reader for what comes out of a feed. */

import { ByteWriter } from "@binrelay/protocol";
import {
  decodeFormat,
  EventType,
  encodeEvent,
  eventBody,
  eventLength,
  eventLogPos,
  eventType,
  type Format,
  flavourOf,
  MAGIC,
  Step,
  TransactionTracker,
  verifyEvents,
} from "@binrelay/protocol/binlog";
import { decodeMysqlGtid, decodeQuery, type EventContent, encodeQuery } from "@binrelay/protocol/events";
import { decodeRowsEvent, decodeTableName, RowsFlag, rowOperationOf } from "@binrelay/protocol/rows";
import { expect } from "vitest";

export const UUID = "11111111-1111-1111-1111-111111111111";

const event = ({ type, body }: EventContent, logPos = 0) =>
  encodeEvent({ type, serverId: 1, timestamp: 1_700_000_000, logPos }, body, true);

const format = () => {
  const lengths = Buffer.alloc(42);
  lengths[EventType.Query - 1] = 13;
  lengths[EventType.ExecuteLoadQuery - 1] = 26;
  const body = new ByteWriter().u16(4).bytes("8.0.40".padEnd(50, "\0")).u32(0).u8(19).bytes(lengths).u8(1).finish();
  return { type: EventType.FormatDescription, body };
};

export const gtid = (sequence: number) => ({
  type: EventType.Gtid,
  body: new ByteWriter()
    .u8(0)
    .bytes(Buffer.alloc(16, 0x11))
    .u64(sequence)
    .u8(2)
    .u64(sequence - 1)
    .u64(sequence)
    .zeros(7)
    .lenenc(0)
    .u32(80040)
    .finish(),
});

const session = { threadId: 7, executionSeconds: 0, errorCode: 0, status: [] };

export const query = (sql: string, database = "shop") => encodeQuery({ ...session, database, sql: Buffer.from(sql) });

export const loadData = (table: string) =>
  encodeQuery({
    ...session,
    database: "shop",
    sql: Buffer.from(`LOAD DATA INFILE 'f' INTO TABLE ${table}`),
    load: { fileId: 1, clauseStart: 9, clauseEnd: 25, duplicates: 0 },
  });

export const block = (type: number, data: string) => ({ type, body: new ByteWriter().u32(1).bytes(data).finish() });
export const xid = { type: EventType.Xid, body: Buffer.alloc(8) };
export const intvar = { type: EventType.Intvar, body: Buffer.alloc(9, 1) };
export const incident = { type: EventType.Incident, body: Buffer.from([1, 0, 0]) };
export const rowsQuery = (sql: string) => ({ type: EventType.RowsQuery, body: Buffer.from(`\0${sql}`) });

/** A table of one MEDIUMBLOB. */
export const table = (id: number, name: string) => ({
  type: EventType.TableMap,
  body: new ByteWriter()
    .uint(id, 6)
    .u16(1)
    .u8(4)
    .terminated("shop")
    .u8(name.length)
    .terminated(name)
    .bytes(Buffer.from([1, 252, 1, 3, 0]))
    .finish(),
});

export const insert = (id: number, value: string, last: boolean) => ({
  type: EventType.WriteRows,
  body: new ByteWriter()
    .uint(id, 6)
    .u16(Number(last))
    .u16(2)
    .u8(1)
    .u8(0xff)
    .u8(0xfe)
    .uint(value.length, 3)
    .bytes(value)
    .finish(),
});

export const transaction = (sequence: number, ...events: EventContent[]) => [
  gtid(sequence),
  query("BEGIN"),
  ...events,
  xid,
];

/** A transaction that inserts one value. */
export const inserting = (sequence: number, value: string) =>
  transaction(sequence, table(1, "t"), insert(1, value, true));

export const head = (before = "") => {
  const mysql = flavourOf("mysql");
  return [format(), { type: EventType.PreviousGtids, body: mysql.encodeGtidList(mysql.parseGtids(before)) }];
};

export function encodeAt(offset: number, events: EventContent[]): Buffer {
  let end = offset;
  return Buffer.concat(
    events.map((content) => {
      end += content.body.length + 23;
      return event(content, end);
    }),
  );
}

export const binlog = (...events: EventContent[]) => Buffer.concat([MAGIC, encodeAt(4, [...head(), ...events])]);

export interface Written {
  gtid: string | undefined;
  /** SQL, `database.table` for rows, and the type of any other event but a table map. */
  outline: Array<string | number>;
}

function outlineOf(one: Buffer, format: Format, statement: { tables: Map<number, string>; rows: boolean }) {
  const type = eventType(one);
  const body = eventBody(one, 0, format.checksummed);
  if (rowOperationOf(type)) {
    const { tableId, flags } = decodeRowsEvent(type, body);
    const name = statement.tables.get(tableId);
    if (name === undefined) expect.fail("rows without their table map");
    statement.rows = (flags & RowsFlag.endOfStatement) === 0;
    if (!statement.rows) statement.tables.clear();
    return [name];
  }
  if (statement.rows) expect.fail("rows without an end of statement");
  if (type === EventType.TableMap) {
    const { tableId, database, table } = decodeTableName(body);
    statement.tables.set(tableId, `${database}.${table}`);
    return [];
  }
  if (statement.tables.size > 0) expect.fail("a table map without rows");
  const hasSql = type === EventType.Query || type === EventType.QueryCompressed || type === EventType.ExecuteLoadQuery;
  return [hasSql ? decodeQuery(one, format).sql.toString() : type];
}

/** Lists a feed file's transactions, and fails on any wrong checksum, offset, length or framing. */
export function readFeed(bytes: Buffer): Written[] {
  const format = decodeFormat(bytes.subarray(4, 4 + eventLength(bytes, 4)));
  const flavour = flavourOf(format.flavour);
  const first = 4 + eventLength(bytes, 4);
  expect(verifyEvents(bytes.subarray(first), format.checksummed)).toEqual({
    length: bytes.length - first,
    fault: undefined,
  });
  const tracker = new TransactionTracker(format);
  const statement = { tables: new Map<number, string>(), rows: false };
  const written: Written[] = [];
  let statedEnd: number | undefined;
  for (let at = first; at < bytes.length; at += eventLength(bytes, at)) {
    const one = bytes.subarray(at, at + eventLength(bytes, at));
    if (eventLogPos(one) !== at + one.length) expect.fail(`wrong log_pos at ${at}`);
    const step = tracker.step(bytes, at);
    if (step === Step.begins) {
      written.push({ gtid: tracker.gtid && flavour.formatGtid(tracker.gtid), outline: [] });
      const length = format.flavour === "mysql" ? decodeMysqlGtid(one, format).transactionLength : undefined;
      statedEnd = length === undefined ? undefined : at + length;
    } else if (step !== Step.outside) {
      written.at(-1)?.outline.push(...outlineOf(one, format, statement));
    }
    if (step === Step.ends && statedEnd !== undefined) expect(statedEnd).toBe(at + one.length);
  }
  expect(tracker.open).toBe(false);
  return written;
}
