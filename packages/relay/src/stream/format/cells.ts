/** Cells as JSON, straight from a rows event's data. The commonest kinds are never made into values first. */

import { Cell, type Column } from "@binrelay/protocol/rows";
import type { ValueEncoder } from "./values.ts";

/** Above this, an event is mostly a few large cells, and a copy of it all would be a waste. */
const MAX_SHARED_TEXT = 1 << 20;

/** The rows of one event. */
export class RowData {
  private text: string | undefined;

  constructor(readonly bytes: Buffer) {}

  /** Converting all the bytes once costs less than a call into Node for each cell. */
  ascii(from: number, to: number): string {
    if (this.bytes.length > MAX_SHARED_TEXT) return this.bytes.toString("latin1", from, to);
    this.text ??= this.bytes.toString("latin1");
    return this.text.slice(from, to);
  }
}

/** Takes where a cell that is not NULL lies, without its length. */
export type CellEncoder = (data: RowData, from: number, to: number) => string;

/** Those in which each printable ASCII byte is that character. */
const ASCII_CHARSETS = ["utf8mb4", "utf8mb3", "latin1", "ascii"];
const Byte = { space: 0x20, quote: 0x22, backslash: 0x5c, tilde: 0x7e } as const;

const needsNoEscape = (bytes: Buffer, from: number, to: number): boolean => {
  for (let at = from; at < to; at++) {
    const byte = bytes[at] as number;
    if (byte < Byte.space || byte > Byte.tilde || byte === Byte.quote || byte === Byte.backslash) return false;
  }
  return true;
};

export const byValue =
  (column: Column, encode: ValueEncoder): CellEncoder =>
  ({ bytes }, from, to) =>
    encode(new Cell(column, bytes.subarray(from, to)));

/** Gives what `byValue` would. */
export const cellEncoder = (column: Column, encode: ValueEncoder): CellEncoder => {
  const { type, length, unsigned, compressed, charset = "" } = column;
  const slowly = byValue(column, encode);
  if (type === "integer" && length <= 4) {
    return unsigned
      ? ({ bytes }, from) => String(bytes.readUIntLE(from, length))
      : ({ bytes }, from) => String(bytes.readIntLE(from, length));
  }
  const isString = type === "char" || type === "varchar" || type === "blob";
  if (!isString || compressed || !ASCII_CHARSETS.includes(charset)) return slowly;
  return (data, from, to) =>
    needsNoEscape(data.bytes, from, to) ? `"${data.ascii(from, to)}"` : slowly(data, from, to);
};
