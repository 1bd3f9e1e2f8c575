/** MariaDB's Gtid event in full. It opens a transaction and, unless that is standalone, stands for BEGIN. */

import { ByteWriter } from "../../bytes.ts";
import { EventType, type Format } from "../index.ts";
import { type EventContent, readBody } from "./body.ts";
import { ENDS_ALTER, ExtraGtidFlag } from "./status-variables.ts";
import type { XaId } from "./transaction-end.ts";

export const MariadbGtidFlag = {
  standalone: 0x01,
  commitId: 0x02,
  transactional: 0x04,
  allowParallel: 0x08,
  waited: 0x10,
  ddl: 0x20,
  preparedXa: 0x40,
  completedXa: 0x80,
} as const;

/** The flags say which of the optional fields are there. The GTID's server id is that of the event's header. */
export interface MariadbGtidEvent {
  readonly sequence: bigint;
  readonly domain: number;
  readonly flags: number;
  readonly commitId: bigint | undefined;
  readonly xid: XaId | undefined;
  readonly extraFlags: number;
  readonly extraEngines: number | undefined;
  /** For the commit or rollback of a two-phase ALTER, the sequence number of its start. */
  readonly alterStart: bigint | undefined;
  /** Padding, and the fields of later versions. */
  readonly rest: Buffer;
}

const MIN_BODY_LENGTH = 19;
const XA = MariadbGtidFlag.preparedXa | MariadbGtidFlag.completedXa;

export const decodeMariadbGtid = (event: Buffer, format: Format): MariadbGtidEvent => {
  const reader = readBody(event, format);
  const readXid = (): XaId => {
    const formatId = reader.u32();
    const gtridLength = reader.u8();
    const bqualLength = reader.u8();
    return { formatId, gtrid: reader.bytes(gtridLength), bqual: reader.bytes(bqualLength) };
  };
  const sequence = reader.u64();
  const domain = reader.u32();
  const flags = reader.u8();
  const commitId = flags & MariadbGtidFlag.commitId ? reader.u64() : undefined;
  const xid = flags & XA ? readXid() : undefined;
  const extraFlags = reader.remaining > 0 ? reader.u8() : 0;
  const extraEngines = extraFlags & ExtraGtidFlag.engines ? reader.u8() : undefined;
  const alterStart = extraFlags & ENDS_ALTER ? reader.u64() : undefined;
  return { sequence, domain, flags, commitId, xid, extraFlags, extraEngines, alterStart, rest: reader.rest() };
};

export const encodeMariadbGtid = (gtid: MariadbGtidEvent): EventContent => {
  const { xid } = gtid;
  const writer = new ByteWriter().u64(gtid.sequence).u32(gtid.domain).u8(gtid.flags);
  if (gtid.commitId !== undefined) writer.u64(gtid.commitId);
  if (xid) writer.u32(xid.formatId).u8(xid.gtrid.length).u8(xid.bqual.length).bytes(xid.gtrid).bytes(xid.bqual);
  if (gtid.extraFlags !== 0 || gtid.rest.length > 0) writer.u8(gtid.extraFlags);
  if (gtid.extraEngines !== undefined) writer.u8(gtid.extraEngines);
  if (gtid.alterStart !== undefined) writer.u64(gtid.alterStart);
  writer.bytes(gtid.rest).zeros(Math.max(0, MIN_BODY_LENGTH - writer.length));
  return { type: EventType.MariadbGtid, body: writer.finish() };
};
