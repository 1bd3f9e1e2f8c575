/** Semi-sync on the wire: the header before each event, and the acknowledgement. */

import { ByteReader, ByteWriter } from "../../bytes.ts";
import type { Rotate } from "../control.ts";

export const SEMISYNC_MARKER = 0xef;
export const ACK_REQUESTED = 0x01;

/** The bytes of a payload before its event: a zero, and with semi-sync the marker and a flag. */
export const prefixLength = (semisync: boolean): number => (semisync ? 3 : 1);

export const encodeAck = ({ file, offset }: Rotate): Buffer =>
  new ByteWriter().u8(SEMISYNC_MARKER).u64(offset).bytes(file).finish();

/** Undefined for any other packet. */
export const decodeAck = (payload: Buffer): Rotate | undefined => {
  if (payload[0] !== SEMISYNC_MARKER) return undefined;
  const reader = new ByteReader(payload, 1);
  return { offset: reader.size64(), file: reader.rest().toString().replace(/\0$/, "") };
};
