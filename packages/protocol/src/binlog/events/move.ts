/** Gives an event another log_pos and corrects its checksum without reading the rest of it. */

import { CHECKSUM_LENGTH, eventLogPos, HeaderOffset, writeChecksum } from "../index.ts";

const POLYNOMIAL = 0xedb88320;
const LONGEST = 16 * 1024;

const timesX = (value: number): number => (value >>> 1) ^ (POLYNOMIAL & -(value & 1));

/** At index n, what n more bytes do to a CRC's register: x to the power of 8n, modulo the polynomial. */
const shifts = new Int32Array(LONGEST);
for (let bit = 0, power = 1 << 31; bit < LONGEST * 8; bit++, power = timesX(power)) {
  if (bit % 8 === 0) shifts[bit / 8] = power;
}

const multiply = (a: number, b: number): number => {
  let product = 0;
  for (let rest = a, term = b; rest !== 0; rest <<= 1, term = timesX(term)) product ^= term & (rest >> 31);
  return product;
};

const flip = (bytes: Buffer, at: number, bits: number): void => {
  bytes[at] = (bytes[at] as number) ^ bits;
  bytes[at + 1] = (bytes[at + 1] as number) ^ (bits >>> 8);
  bytes[at + 2] = (bytes[at + 2] as number) ^ (bits >>> 16);
  bytes[at + 3] = (bytes[at + 3] as number) ^ (bits >>> 24);
};

/**
 * The event spans `from` to `to`, and its checksum must be right. A CRC is linear, so the change to it follows from
 * the change to log_pos and the number of bytes after that.
 */
export const moveEvent = (bytes: Buffer, from: number, to: number, logPos: number): void => {
  const change = eventLogPos(bytes, from) ^ logPos;
  flip(bytes, from + HeaderOffset.logPos, change);
  const covered = to - CHECKSUM_LENGTH - from - HeaderOffset.logPos;
  if (covered < LONGEST) flip(bytes, to - CHECKSUM_LENGTH, multiply(change, shifts[covered] as number));
  else writeChecksum(bytes, from, to);
};
