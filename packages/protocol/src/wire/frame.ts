/** Compressed frames, which carry the packet stream cut anywhere once both ends have agreed on zlib or zstd. */

import { constants, deflateSync, inflateSync } from "node:zlib";
import { ByteReader, ByteWriter, ProtocolError } from "../bytes.ts";
import { compressZstd, decompressZstd } from "../zstd.ts";
import { Capability } from "./handshake.ts";

export const FRAME_HEADER_LENGTH = 7;

/** The servers do not try to compress less than this. */
const MIN_COMPRESSED_LENGTH = 50;

export type Compression = "zlib" | "zstd";

interface Codec {
  compress(content: Buffer): Buffer;
  decompress(stored: Buffer, maxLength: number): Buffer;
}

/** Always the fastest level. One thread serves every peer, so the zstd level that a client asks for is not heeded. */
const CODECS: Record<Compression, Codec> = {
  zlib: {
    compress: (content) => deflateSync(content, { level: constants.Z_BEST_SPEED }),
    decompress: (stored, maxOutputLength) => inflateSync(stored, { maxOutputLength }),
  },
  zstd: { compress: (content) => compressZstd(content, 1), decompress: decompressZstd },
};

/** What a login with these capabilities agrees on. MySQL takes zlib from a client that allows both. */
export function compressionOf(capabilities: number): Compression | undefined {
  if (capabilities & Capability.compress) return "zlib";
  return capabilities & Capability.zstd ? "zstd" : undefined;
}

export interface FrameHeader {
  readonly storedLength: number;
  readonly sequence: number;
  /** 0 if the content is stored as it is. */
  readonly originalLength: number;
}

/** One frame, of at most `MAX_PAYLOAD` bytes of the packet stream. */
export function encodeFrame(content: Buffer, sequence: number, compression: Compression = "zlib"): Buffer {
  const deflated = content.length < MIN_COMPRESSED_LENGTH ? content : CODECS[compression].compress(content);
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
export function decodeFrameContent(
  { originalLength }: FrameHeader,
  stored: Buffer,
  compression: Compression = "zlib",
): Buffer {
  if (originalLength === 0) return stored;
  let content: Buffer;
  try {
    content = CODECS[compression].decompress(stored, originalLength);
  } catch (cause) {
    throw new ProtocolError(`a compressed frame does not hold the ${originalLength} bytes it declares`, { cause });
  }
  if (content.length !== originalLength) {
    throw new ProtocolError(`a compressed frame declares ${originalLength} bytes but holds ${content.length}`);
  }
  return content;
}
