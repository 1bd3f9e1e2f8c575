/** Semi-sync on the wire: the header before each event, and the acknowledgement. */

import { ByteReader } from "../../bytes.ts";
import { PACKET_HEADER_LENGTH } from "../../wire/index.ts";
import type { Rotate } from "../control.ts";

export const SEMISYNC_MARKER = 0xef;
export const ACK_REQUESTED = 0x01;

/** The bytes of a payload before its event: a zero, and with semi-sync the marker and a flag. */
export const prefixLength = (semisync: boolean): number => (semisync ? 3 : 1);

const ACK_OFFSET_AT = PACKET_HEADER_LENGTH + 1;
const ACK_FILE_AT = ACK_OFFSET_AT + 8;

/** A whole packet, whose sequence id is always 0. */
export const frameAck = ({ file, offset }: Rotate): Buffer => {
  const packet = Buffer.allocUnsafe(ACK_FILE_AT + Buffer.byteLength(file));
  packet.writeUInt32LE(packet.length - PACKET_HEADER_LENGTH, 0);
  packet[PACKET_HEADER_LENGTH] = SEMISYNC_MARKER;
  packet.writeUInt32LE(offset % 2 ** 32, ACK_OFFSET_AT);
  packet.writeUInt32LE(Math.floor(offset / 2 ** 32), ACK_OFFSET_AT + 4);
  packet.write(file, ACK_FILE_AT);
  return packet;
};

/** Takes a payload. Undefined for any other than an acknowledgement. */
export const decodeAck = (payload: Buffer): Rotate | undefined => {
  if (payload[0] !== SEMISYNC_MARKER) return undefined;
  const reader = new ByteReader(payload, 1);
  return { offset: reader.size64(), file: reader.rest().toString().replace(/\0$/, "") };
};
