/** The variable-length integer of MySQL's tagged GTID event: the trailing one-bits of its first byte count the rest. */

import type { ByteReader, ByteWriter } from "../../bytes.ts";

const FULL_WIDTH = 0xff;

export const readVarint = (reader: ByteReader): bigint => {
  const first = reader.u8();
  if (first === FULL_WIDTH) return reader.u64();
  const length = 32 - Math.clz32(~first & (first + 1));
  let value = BigInt(first);
  for (let index = 1; index < length; index++) value |= BigInt(reader.u8()) << BigInt(8 * index);
  return value >> BigInt(length);
};

export const writeVarint = (writer: ByteWriter, value: bigint): ByteWriter => {
  const length = Math.ceil(value.toString(2).length / 7);
  if (length > 8) return writer.u8(FULL_WIDTH).u64(value);
  const bits = (value << BigInt(length)) | ((1n << BigInt(length - 1)) - 1n);
  for (let index = 0; index < length; index++) writer.u8(Number((bits >> BigInt(8 * index)) & 0xffn));
  return writer;
};
