/** The integers of MySQL's tagged GTID event: the count of trailing one-bits in the first byte gives the width. */

import type { ByteReader, ByteWriter } from "../../bytes.ts";

export const WIDEST_VARINT = 9;

export const readVarint = (reader: ByteReader): bigint => {
  const first = reader.u8();
  if (first === 0xff) return reader.u64();
  let width = 1;
  while (first & (1 << (width - 1))) width++;
  const high = reader.bytes(width - 1).reduceRight((sum, byte) => (sum << 8n) | BigInt(byte), 0n);
  return ((high << 8n) | BigInt(first)) >> BigInt(width);
};

export const readSignedVarint = (reader: ByteReader): bigint => {
  const value = readVarint(reader);
  return value & 1n ? -(value >> 1n) - 1n : value >> 1n;
};

export const writeVarint = (writer: ByteWriter, value: number, leastWidth: number = 1): ByteWriter => {
  let width = leastWidth;
  while (width < WIDEST_VARINT && value >= 2 ** (7 * width)) width++;
  if (width === WIDEST_VARINT) return writer.u8(0xff).u64(value);
  let bits = ((BigInt(value) << 1n) << BigInt(width - 1)) | BigInt((1 << (width - 1)) - 1);
  for (let index = 0; index < width; index++, bits >>= 8n) writer.u8(Number(bits & 0xffn));
  return writer;
};
