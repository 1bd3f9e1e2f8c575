/** Keeps a row from being made into more JSON than the heap holds. One allocation far past its limit ends the process. */

import { constants } from "node:buffer";
import { getHeapStatistics } from "node:v8";
import { type Column, decompressPart } from "@binrelay/protocol/rows";

/** A record is copied several times on its way, at up to two bytes a character. */
const HEAP_SHARE = 10;

/** In characters, for both images together. */
export const MAX_ROW_LENGTH: number = Math.floor(
  Math.min(getHeapStatistics().heap_size_limit / HEAP_SHARE, constants.MAX_STRING_LENGTH / 2),
);

/** How many characters each byte of text may become: a control character is written as `\u0000`. */
const WIDTHS = Uint8Array.from({ length: 256 }, (_, byte) => JSON.stringify(String.fromCharCode(byte)).length - 2);

const estimate = (column: Column, stored: Buffer): number => {
  const bytes = column.compressed && stored[0] ? decompressPart(stored) : stored;
  if (column.charset === "binary" || column.type === "geometry") return (bytes.length * 4) / 3;
  if (bytes.length > MAX_ROW_LENGTH) return bytes.length;
  let length = 0;
  for (let at = 0; at < bytes.length; at++) length += WIDTHS[bytes[at] as number] as number;
  return length;
};

/** What is left for one change. */
export class RowBudget {
  private left = MAX_ROW_LENGTH;

  get isExceeded(): boolean {
    return this.left < 0;
  }

  /** Counts a cell, and tells whether it may be encoded. */
  admits(column: Column, stored: Buffer): boolean {
    if (!this.isExceeded) this.left -= estimate(column, stored);
    return !this.isExceeded;
  }
}
