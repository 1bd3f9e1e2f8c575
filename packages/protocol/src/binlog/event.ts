/** The header that every event starts with. The accessors allocate nothing and trust the caller's bounds. */

import { ByteWriter } from "../bytes.ts";
import { CHECKSUM_LENGTH, writeChecksum } from "./checksum.ts";

/** The first bytes of every binlog file. */
export const MAGIC: Buffer = Buffer.from([0xfe, 0x62, 0x69, 0x6e]);
export const FIRST_EVENT_OFFSET = 4;
export const HEADER_LENGTH = 19;

/** The servers' largest packet, 1 GiB, with room for the headers that they allow on top. */
export const MAX_EVENT_LENGTH: number = 2 ** 30 + 2 ** 16;

export const HeaderOffset = { timestamp: 0, type: 4, serverId: 5, length: 9, logPos: 13, flags: 17 } as const;

export const EventType = {
  Query: 2,
  Stop: 3,
  Rotate: 4,
  Intvar: 5,
  AppendBlock: 9,
  DeleteFile: 11,
  Rand: 13,
  UserVar: 14,
  FormatDescription: 15,
  Xid: 16,
  BeginLoadQuery: 17,
  ExecuteLoadQuery: 18,
  TableMap: 19,
  WriteRowsV1: 23,
  UpdateRowsV1: 24,
  DeleteRowsV1: 25,
  Incident: 26,
  Heartbeat: 27,
  Ignorable: 28,
  RowsQuery: 29,
  WriteRows: 30,
  UpdateRows: 31,
  DeleteRows: 32,
  Gtid: 33,
  AnonymousGtid: 34,
  PreviousGtids: 35,
  TransactionContext: 36,
  ViewChange: 37,
  XaPrepare: 38,
  PartialUpdateRows: 39,
  TransactionPayload: 40,
  HeartbeatV2: 41,
  TaggedGtid: 42,
  AnnotateRows: 160,
  BinlogCheckpoint: 161,
  MariadbGtid: 162,
  GtidList: 163,
  StartEncryption: 164,
  QueryCompressed: 165,
  WriteRowsCompressedV1: 166,
  UpdateRowsCompressedV1: 167,
  DeleteRowsCompressedV1: 168,
  WriteRowsCompressed: 169,
  UpdateRowsCompressed: 170,
  DeleteRowsCompressed: 171,
} as const;

export const EventFlag = {
  inUse: 0x01,
  threadSpecific: 0x04,
  suppressUse: 0x08,
  artificial: 0x20,
  ignorable: 0x80,
  skipReplication: 0x8000,
} as const;

const u32At = (bytes: Buffer, at: number): number =>
  ((bytes[at] as number) |
    ((bytes[at + 1] as number) << 8) |
    ((bytes[at + 2] as number) << 16) |
    ((bytes[at + 3] as number) << 24)) >>>
  0;

export const eventTimestamp = (bytes: Buffer, at: number = 0): number => u32At(bytes, at + HeaderOffset.timestamp);
export const eventType = (bytes: Buffer, at: number = 0): number => bytes[at + HeaderOffset.type] as number;
export const eventServerId = (bytes: Buffer, at: number = 0): number => u32At(bytes, at + HeaderOffset.serverId);

/** The whole event's length, header and checksum included. */
export const eventLength = (bytes: Buffer, at: number = 0): number => u32At(bytes, at + HeaderOffset.length);

export const eventLengthIn = (view: DataView, at: number): number => view.getUint32(at + HeaderOffset.length, true);

/** The event's end offset modulo 2^32, or 0. Positions come from adding lengths, never from this. */
export const eventLogPos = (bytes: Buffer, at: number = 0): number => u32At(bytes, at + HeaderOffset.logPos);

export const eventFlags = (bytes: Buffer, at: number = 0): number =>
  (bytes[at + HeaderOffset.flags] as number) | ((bytes[at + HeaderOffset.flags + 1] as number) << 8);

/** What lies between the header and the checksum. */
export const eventBody = (bytes: Buffer, at: number, checksummed: boolean): Buffer =>
  bytes.subarray(at + HEADER_LENGTH, at + eventLength(bytes, at) - (checksummed ? CHECKSUM_LENGTH : 0));

interface EventHeader {
  readonly type: number;
  readonly serverId: number;
  readonly timestamp?: number;
  readonly logPos?: number;
  readonly flags?: number;
}

export const encodeEvent = (header: EventHeader, body: Uint8Array, checksummed: boolean): Buffer => {
  const trailer = checksummed ? CHECKSUM_LENGTH : 0;
  const length = HEADER_LENGTH + body.length + trailer;
  const event = new ByteWriter(length)
    .u32(header.timestamp ?? 0)
    .u8(header.type)
    .u32(header.serverId)
    .u32(length)
    .u32((header.logPos ?? 0) % 2 ** 32)
    .u16(header.flags ?? 0)
    .bytes(body)
    .zeros(trailer)
    .finish();
  if (checksummed) writeChecksum(event, 0, length);
  return event;
};
