/** The events, other than a Query, that end a transaction. */

import type { Format } from "../index.ts";
import { readBody } from "./body.ts";

export const decodeXid = (event: Buffer, format: Format): bigint => readBody(event, format).u64();

export interface XaId {
  readonly formatId: number;
  readonly gtrid: Buffer;
  readonly bqual: Buffer;
}

export interface XaPrepare {
  /** Set for XA COMMIT ... ONE PHASE, which no further transaction follows. */
  readonly onePhase: boolean;
  readonly xid: XaId;
}

export const decodeXaPrepare = (event: Buffer, format: Format): XaPrepare => {
  const reader = readBody(event, format);
  const onePhase = reader.u8() !== 0;
  const formatId = reader.u32();
  const gtridLength = reader.u32();
  const bqualLength = reader.u32();
  return { onePhase, xid: { formatId, gtrid: reader.bytes(gtridLength), bqual: reader.bytes(bqualLength) } };
};

/** The source's word that it changed data which it could not log. A replica stops at it. */
export interface Incident {
  readonly code: number;
  readonly message: string;
}

export const decodeIncident = (event: Buffer, format: Format): Incident => {
  const reader = readBody(event, format);
  return { code: reader.u16(), message: reader.remaining > 0 ? reader.text(reader.u8()) : "" };
};
