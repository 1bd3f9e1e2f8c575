/** The fields of each type of event. */

import { ByteReader } from "@binrelay/protocol";
import { decodeRotate, EventType, flavourOf } from "@binrelay/protocol/binlog";
import {
  decodeIncident,
  decodeIntvar,
  decodeLoadBlock,
  decodeMariadbGtid,
  decodeMysqlGtid,
  decodePayload,
  decodeRand,
  decodeXaPrepare,
  decodeXid,
  ExtraGtidFlag,
  MariadbGtidFlag,
  type XaId,
} from "@binrelay/protocol/events";
import { type BinlogEvent, decodeStartEncryption } from "@binrelay/protocol/reader";
import {
  columnLabel,
  decodeRows,
  decodeRowsEvent,
  decodeText,
  RowsFlag,
  rowOperationOf,
} from "@binrelay/protocol/rows";
import { describeQuery, describeUserVar } from "./describe-statement.ts";
import { type Details, type Fields, flagNames } from "./entry.ts";
import type { Tables } from "./tables.ts";

/** How much is shown of a body that has no decoder. */
const MAX_RAW_BYTES = 1024;

const xaId = ({ gtrid, bqual, formatId }: XaId): string =>
  `X'${gtrid.toString("hex")}',X'${bqual.toString("hex")}',${formatId}`;

const mariadbGtid = ({ bytes, format }: BinlogEvent): Fields => {
  const { flags, extraFlags, commitId, xid, alterStart } = decodeMariadbGtid(bytes, format);
  const traits = [...flagNames(flags, MariadbGtidFlag), ...flagNames(extraFlags, ExtraGtidFlag)];
  return { traits, commitId, xa: xid && xaId(xid), alterStart };
};

const mysqlGtid = ({ bytes, format }: BinlogEvent): Fields => {
  const { flags, uuid, tag, sequence, ...rest } = decodeMysqlGtid(bytes, format);
  return { traits: flagNames(flags, { mayHoldStatements: 1 }), ...rest };
};

const HeartbeatField = { end: 0, file: 1, offset: 2 } as const;

const heartbeatV2 = (body: Buffer): Fields => {
  const reader = new ByteReader(body);
  let fields: Fields = {};
  while (reader.remaining > 0) {
    const field = reader.lenenc();
    if (field === HeartbeatField.end) break;
    const value = reader.lenencBytes();
    if (field === HeartbeatField.file) fields = { ...fields, binlog: value.toString() };
    if (field === HeartbeatField.offset) fields = { ...fields, position: new ByteReader(value).lenenc() };
  }
  return fields;
};

const fieldsOf = (event: BinlogEvent): Fields => {
  const { bytes, body, format } = event;
  switch (event.type) {
    case EventType.FormatDescription:
      return { serverVersion: format.serverVersion, checksum: format.checksummed ? "crc32" : "none" };
    case EventType.Rotate: {
      const { file, offset } = decodeRotate(body);
      return { binlog: file, position: offset };
    }
    case EventType.Stop:
      return {};
    case EventType.Heartbeat:
      return { binlog: body.toString() };
    case EventType.HeartbeatV2:
      return heartbeatV2(body);
    case EventType.BinlogCheckpoint: {
      const reader = new ByteReader(body);
      return { binlog: reader.text(reader.u32()) };
    }
    case EventType.GtidList:
      return { gtids: flavourOf("mariadb").decodeGtidList(body).toString() };
    case EventType.PreviousGtids:
      return { gtids: flavourOf("mysql").decodeGtidList(body).toString() };
    case EventType.MariadbGtid:
      return mariadbGtid(event);
    case EventType.Gtid:
    case EventType.AnonymousGtid:
    case EventType.TaggedGtid:
      return mysqlGtid(event);
    case EventType.StartEncryption:
      return { ...decodeStartEncryption(body) };
    case EventType.Xid:
      return { xid: decodeXid(bytes, format) };
    case EventType.XaPrepare: {
      const { xid, onePhase } = decodeXaPrepare(bytes, format);
      return { xa: xaId(xid), onePhase };
    }
    case EventType.Incident:
      return { ...decodeIncident(bytes, format) };
    case EventType.Intvar:
      return { ...decodeIntvar(bytes, format) };
    case EventType.Rand:
      return { ...decodeRand(bytes, format) };
    case EventType.UserVar:
      return describeUserVar(event);
    case EventType.BeginLoadQuery:
    case EventType.AppendBlock:
    case EventType.DeleteFile: {
      const { fileId, data } = decodeLoadBlock(bytes, format);
      return { fileId, dataBytes: data.length };
    }
    case EventType.TransactionPayload: {
      const { compression, uncompressedSize } = decodePayload(bytes, format);
      return { compression, uncompressedSize };
    }
    default:
      return { typeCode: event.type, body: body.subarray(0, MAX_RAW_BYTES) };
  }
};

const describeTable = (event: BinlogEvent, tables: Tables): Details => {
  const { database, table, tableId, columns, primaryKey } = tables.tableFor(event);
  const key = primaryKey?.flatMap((index) => columns.slice(index, index + 1).map(columnLabel));
  return { fields: { database, table, tableId, primaryKey: key }, columns };
};

const describeRows = (event: BinlogEvent, tables: Tables): Details => {
  const head = decodeRowsEvent(event.type, event.body);
  const fields = { tableId: head.tableId, operation: head.operation, traits: flagNames(head.flags, RowsFlag) };
  // A server may end a statement with an event that has no rows and no table.
  if (head.data.length === 0 && !tables.nameFor(event)) return { fields, rows: [] };
  const table = tables.tableFor(event);
  const rows = decodeRows(head, table);
  for (const { before = [], after = [] } of rows) for (const cell of [...before, ...after]) cell?.value;
  return { fields: { database: table.database, table: table.table, ...fields }, rows };
};

/** These events do not say what character set their text is in. */
const annotation = (sql: Buffer): Details => ({ fields: {}, sql: decodeText(sql, "utf8mb4") ?? sql });

export const describe = (event: BinlogEvent, tables: Tables): Details => {
  if (rowOperationOf(event.type)) return describeRows(event, tables);
  switch (event.type) {
    case EventType.TableMap:
      return describeTable(event, tables);
    case EventType.Query:
    case EventType.QueryCompressed:
    case EventType.ExecuteLoadQuery:
      return describeQuery(event);
    case EventType.AnnotateRows:
      return annotation(event.body);
    case EventType.RowsQuery:
      return annotation(event.body.subarray(1));
    default:
      return { fields: fieldsOf(event) };
  }
};
