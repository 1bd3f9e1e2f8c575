/** Integers of any width as bigints, for the layouts that outgrow a double. */

export const readBigEndian = (bytes: Uint8Array): bigint =>
  bytes.reduce((value, byte) => (value << 8n) | BigInt(byte), 0n);

export const readLittleEndian = (bytes: Uint8Array): bigint =>
  bytes.reduceRight((value, byte) => (value << 8n) | BigInt(byte), 0n);

/** The low `width` bytes of `value`, in two's complement. */
export const littleEndian = (value: bigint, width: number): Buffer => {
  const bytes = Buffer.allocUnsafe(width);
  for (let at = 0; at < width; at++) bytes[at] = Number((value >> BigInt(8 * at)) & 0xffn);
  return bytes;
};

export const bigEndian = (value: bigint, width: number): Buffer => littleEndian(value, width).reverse();
