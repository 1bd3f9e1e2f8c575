/** Compressed frames, which carry the packet stream cut anywhere once both ends have agreed on zlib. */

import { constants, deflateSync, inflateSync } from "node:zlib";
import { ByteReader, ByteWriter, ProtocolError } from "../bytes.ts";

export const FRAME_HEADER_LENGTH = 7;

/** The servers do not try to compress less than this. */
const MIN_COMPRESSED_LENGTH = 50;

export interface FrameHeader {
  readonly storedLength: number;
  readonly sequence: number;
  /** 0 if the content is stored as it is. */
  readonly originalLength: number;
}

/** One frame, of at most `MAX_PAYLOAD` bytes of the packet stream. */
export function encodeFrame(content: Buffer, sequence: number): Buffer {
  const deflated =
    content.length < MIN_COMPRESSED_LENGTH ? content : deflateSync(content, { level: constants.Z_BEST_SPEED });
  const shrank = deflated.length < content.length;
  const stored = shrank ? deflated : content;
  return new ByteWriter(FRAME_HEADER_LENGTH + stored.length)
    .uint(stored.length, 3)
    .u8(sequence)
    .uint(shrank ? content.length : 0, 3)
    .bytes(stored)
    .finish();
}

export function decodeFrameHeader(header: Buffer): FrameHeader {
  const reader = new ByteReader(header);
  return { storedLength: reader.uint(3), sequence: reader.u8(), originalLength: reader.uint(3) };
}

/** Never inflates past the length that the header declares. */
export function decodeFrameContent({ originalLength }: FrameHeader, stored: Buffer): Buffer {
  if (originalLength === 0) return stored;
  let content: Buffer;
  try {
    content = inflateSync(stored, { maxOutputLength: originalLength });
  } catch (cause) {
    throw new ProtocolError(`a compressed frame does not hold the ${originalLength} bytes it declares`, { cause });
  }
  if (content.length !== originalLength) {
    throw new ProtocolError(`a compressed frame declares ${originalLength} bytes but holds ${content.length}`);
  }
  return content;
}
