/** Packets: a payload behind a 3-byte length and a sequence id. */

import { ByteReader, ByteWriter } from "../bytes.ts";

export const PACKET_HEADER_LENGTH = 4;

/** A packet of this length is continued by the next, so a payload that is an exact multiple ends with an empty one. */
export const MAX_PAYLOAD = 0xffffff;

export interface PacketHeader {
  readonly length: number;
  readonly sequence: number;
}

export function decodePacketHeader(header: Buffer): PacketHeader {
  const reader = new ByteReader(header);
  return { length: reader.uint(3), sequence: reader.u8() };
}

/** Frames the payloads, numbering from `sequence`; `next` is the id that follows the last. */
export function encodePackets(payloads: ReadonlyArray<Buffer>, sequence: number): { bytes: Buffer; next: number } {
  let size = 0;
  for (const { length } of payloads) size += length + PACKET_HEADER_LENGTH * (Math.floor(length / MAX_PAYLOAD) + 1);
  const writer = new ByteWriter(size);
  let next = sequence;
  for (const payload of payloads) {
    for (let at = 0; at <= payload.length; at += MAX_PAYLOAD) {
      const part = payload.subarray(at, at + MAX_PAYLOAD);
      writer.uint(part.length, 3).u8(next).bytes(part);
      next = (next + 1) & 0xff;
    }
  }
  return { bytes: writer.finish(), next };
}
