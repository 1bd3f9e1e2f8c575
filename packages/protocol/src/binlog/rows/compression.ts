/** MariaDB's zlib framing: the compressed part of a Query or rows event, and the value of a COMPRESSED column. */

import { deflateSync, inflateRawSync, inflateSync } from "node:zlib";
import { ByteReader, ProtocolError } from "../../bytes.ts";
import { MAX_EVENT_LENGTH } from "../event.ts";

const METHOD_MASK = 0xf0;
const ZLIB = 0x80;
const NO_ZLIB_WRAPPER = 0x08;
const WIDTH_MASK = 0x07;
const MAX_WIDTH = 4;

/** Throws if the part states more than `limit` bytes, or holds other than it states. Memory follows the real output. */
export const decompressPart = (part: Buffer, limit: number = MAX_EVENT_LENGTH): Buffer => {
  const reader = new ByteReader(part);
  const header = reader.u8();
  const width = header & WIDTH_MASK;
  if ((header & METHOD_MASK) !== ZLIB || width < 1 || width > MAX_WIDTH) {
    throw new ProtocolError(`unknown compression header 0x${header.toString(16)}`);
  }
  const length = reader.bytes(width).readUIntBE(0, width);
  if (length > limit) throw new ProtocolError(`compressed data of ${length} bytes is over the limit of ${limit}`);
  const inflate = header & NO_ZLIB_WRAPPER ? inflateRawSync : inflateSync;
  let plain: Buffer;
  try {
    plain = inflate(reader.rest(), { maxOutputLength: Math.max(length, 1) });
  } catch (cause) {
    throw new ProtocolError(`compressed data is damaged or longer than the ${length} bytes it states`, { cause });
  }
  if (plain.length !== length) {
    throw new ProtocolError(`compressed data holds ${plain.length} bytes, but states ${length}`);
  }
  return plain;
};

export const compressPart = (plain: Buffer): Buffer => {
  const width = Math.ceil(plain.length.toString(16).length / 2);
  const header = Buffer.alloc(1 + width, ZLIB | width);
  header.writeUIntBE(plain.length, 1, width);
  return Buffer.concat([header, deflateSync(plain)]);
};

const STORED = 0;

/** The server's default `column_compression_threshold`. */
const COMPRESS_FROM = 100;

export const decompressColumn = (stored: Buffer, limit: number): Buffer =>
  stored.length === 0 || stored[0] === STORED ? stored.subarray(1) : decompressPart(stored, limit);

export const compressColumn = (plain: Buffer): Buffer => {
  if (plain.length === 0) return plain;
  const compressed = plain.length >= COMPRESS_FROM ? compressPart(plain) : plain;
  return compressed.length < plain.length ? compressed : Buffer.concat([Buffer.of(STORED), plain]);
};
