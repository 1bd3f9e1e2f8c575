/** Bitmaps with one bit per column, the first column in the lowest bit. */

export const bitmapLength = (bits: number): number => Math.ceil(bits / 8);

export const hasBit = (bytes: Uint8Array, index: number, from: number = 0): boolean =>
  (((bytes[from + (index >> 3)] ?? 0) >> (index & 7)) & 1) === 1;

/** `spare` is the value of the bits left over in the last byte. */
export const encodeBitmap = (bits: readonly boolean[], spare: boolean): Buffer => {
  const bytes = Buffer.allocUnsafe(bitmapLength(bits.length));
  for (let at = 0; at < bytes.length; at++) {
    let byte = 0;
    for (let bit = 0; bit < 8; bit++) if (bits[at * 8 + bit] ?? spare) byte |= 1 << bit;
    bytes[at] = byte;
  }
  return bytes;
};
