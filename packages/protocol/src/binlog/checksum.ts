/** The CRC-32 that ends an event. */

import { crc32 } from "./crc32.ts";

export const CHECKSUM_LENGTH = 4;

const POLYNOMIAL = 0xedb88320;
const SLICES = 8;

/** Below this length, making a view and calling native code costs more than the table loop. */
const NATIVE_FROM = 512;

const table = new Int32Array(256 * SLICES);
const entry = (index: number): number => table[index] as number;
for (let byte = 0; byte < 256; byte++) {
  let state = byte;
  for (let bit = 0; bit < 8; bit++) state = state & 1 ? (state >>> 1) ^ POLYNOMIAL : state >>> 1;
  table[byte] = state;
}
for (let index = 256; index < table.length; index++) {
  const previous = entry(index - 256);
  table[index] = (previous >>> 8) ^ entry(previous & 0xff);
}

const checksumOf = (bytes: Buffer, from: number, to: number): number => {
  if (to - from >= NATIVE_FROM) return crc32(bytes.subarray(from, to));
  let state = -1;
  let at = from;
  for (; at + SLICES <= to; at += SLICES) {
    state =
      entry(1792 + ((state ^ (bytes[at] as number)) & 0xff)) ^
      entry(1536 + (((state >>> 8) ^ (bytes[at + 1] as number)) & 0xff)) ^
      entry(1280 + (((state >>> 16) ^ (bytes[at + 2] as number)) & 0xff)) ^
      entry(1024 + ((state >>> 24) ^ (bytes[at + 3] as number))) ^
      entry(768 + (bytes[at + 4] as number)) ^
      entry(512 + (bytes[at + 5] as number)) ^
      entry(256 + (bytes[at + 6] as number)) ^
      entry(bytes[at + 7] as number);
  }
  for (; at < to; at++) state = (state >>> 8) ^ entry((state ^ (bytes[at] as number)) & 0xff);
  return ~state >>> 0;
};

/** Sets the last four bytes of the event that spans `from` to `to`. */
export const writeChecksum = (bytes: Buffer, from: number, to: number): void => {
  bytes.writeUInt32LE(checksumOf(bytes, from, to - CHECKSUM_LENGTH), to - CHECKSUM_LENGTH);
};

export const hasValidChecksum = (bytes: Buffer, from: number, to: number): boolean =>
  bytes.readUInt32LE(to - CHECKSUM_LENGTH) === checksumOf(bytes, from, to - CHECKSUM_LENGTH);

/**
 * XORed into a correct checksum, this leaves the CRC register as it is at the start of an event. It is the register's
 * initial value run backwards over 32 bits, inverted.
 */
const RESTART = ((): number => {
  let state = -1;
  for (let bit = 0; bit < 32; bit++) state = state < 0 ? ((state ^ POLYNOMIAL) << 1) | 1 : state << 1;
  return ~state;
})();

/**
 * Prepares the event ending at `to` for `runIsValid`; a second call undoes the first. One native pass over a run of
 * events is several times faster than a pass for each.
 */
export const toggleChecksum = (view: DataView, to: number): void =>
  view.setInt32(to - CHECKSUM_LENGTH, view.getInt32(to - CHECKSUM_LENGTH, true) ^ RESTART, true);

/** Whether every one of these events, all toggled, has the right checksum. */
export const runIsValid = (events: Buffer): boolean => crc32(events) === 0;
