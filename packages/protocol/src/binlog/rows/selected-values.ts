/**
 * Turns values as SELECT sends them into the bytes that a binlog holds for them. The common types are converted
 * straight from their digits, since a snapshot does this for every cell of every table.
 */

import type { ByteWriter } from "../../bytes.ts";
import { makeCell, writeCell } from "./cell.ts";
import type { Column } from "./column.ts";
import { decimalWidth, groupsOf, groupWidth } from "./decimal.ts";
import { JsonDocument } from "./json.ts";
import { encodeJson } from "./json-encode.ts";
import type { Value } from "./value.ts";

/** Appends the value that lies between the offsets of `text`. */
export type ValueWriter = (text: Buffer, from: number, to: number, out: ByteWriter) => void;

const ZERO = 0x30;
const MINUS = 0x2d;

/** Any number of this many digits is exact as a double. */
const SAFE_DIGITS = 15;

const digits = (text: Buffer, from: number, to: number): number => {
  let value = 0;
  for (let at = from; at < to; at++) value = value * 10 + (text[at] as number) - ZERO;
  return value;
};

/** In two's complement, of any width up to 8. */
const putLittleEndian = (out: ByteWriter, value: number, width: number): void => {
  const at = out.reserve(width);
  const { buffer } = out;
  const high = Math.floor(value / 2 ** 32);
  for (let byte = 0; byte < width; byte++) buffer[at + byte] = (byte < 4 ? value : high) >> (8 * (byte & 3));
};

const putBigEndian = (out: ByteWriter, value: number, width: number): void => {
  const at = out.reserve(width);
  if (width > 0) out.buffer.writeUIntBE(value, at, width);
};

const throughCell =
  (column: Column, parse: (bytes: Buffer) => Value): ValueWriter =>
  (text, from, to, out) =>
    writeCell(out, makeCell(column, parse(text.subarray(from, to))));

const wholeNumber =
  (width: number): ValueWriter =>
  (text, from, to, out) => {
    if (to - from > SAFE_DIGITS) {
      out.u64(BigInt.asUintN(64, BigInt(text.toString("latin1", from, to))));
      out.length -= 8 - width;
    } else {
      putLittleEndian(out, text[from] === MINUS ? -digits(text, from + 1, to) : digits(text, from, to), width);
    }
  };

const decimal = ({ length, scale = 0 }: Column): ValueWriter => {
  const groups = groupsOf(length, scale);
  return (text, from, to, out) => {
    const negative = text[from] === MINUS;
    const first = negative ? from + 1 : from;
    const point = scale > 0 ? to - scale - 1 : to;
    // Where the type's first digit would stand if the text had all its leading zeros.
    let at = point - (length - scale);
    for (const count of groups) {
      if (at === point) at++;
      putBigEndian(out, digits(text, Math.max(at, first), at + count), groupWidth(count));
      at += count;
    }
    const { buffer } = out;
    const start = out.length - decimalWidth(length, scale);
    if (negative) for (let byte = start; byte < out.length; byte++) buffer[byte] = ~(buffer[byte] as number);
    buffer[start] = (buffer[start] as number) ^ 0x80;
  };
};

/** Where the fields are in `YYYY-MM-DD hh:mm:ss.ffffff`. */
const year = (text: Buffer, from: number): number => digits(text, from, from + 4);
const month = (text: Buffer, from: number): number => digits(text, from + 5, from + 7);
const day = (text: Buffer, from: number): number => digits(text, from + 8, from + 10);
const clock = (text: Buffer, from: number, radix: number): number =>
  (digits(text, from + 11, from + 13) * radix + digits(text, from + 14, from + 16)) * radix +
  digits(text, from + 17, from + 19);
const FRACTION = 20;

const date: ValueWriter = (text, from, _, out) =>
  putLittleEndian(out, (year(text, from) * 16 + month(text, from)) * 32 + day(text, from), 3);

const putDatetime: ValueWriter = (text, from, _, out) => {
  const days = (year(text, from) * 13 + month(text, from)) * 32 + day(text, from);
  putBigEndian(out, 2 ** 39 + days * 2 ** 17 + clock(text, from, 64), 5);
};

const putTimestamp: ValueWriter = (text, from, _, out) => {
  const isZero = year(text, from) === 0;
  const midnight = isZero ? 0 : Date.UTC(year(text, from), month(text, from) - 1, day(text, from)) / 1000;
  putBigEndian(out, midnight + clock(text, from, 60), 4);
};

/** A fraction is stored in pairs of digits. */
const withFraction =
  (putWhole: ValueWriter, scale: number): ValueWriter =>
  (text, from, to, out) => {
    putWhole(text, from, to, out);
    putBigEndian(out, digits(text, from + FRACTION, to) * (scale % 2 === 1 ? 10 : 1), Math.ceil(scale / 2));
  };

/** Below this, a loop is quicker than a call that makes a view. */
const SHORT_COPY = 48;

const bytes = ({ length }: Column): ValueWriter => {
  const width = length <= 0xff ? 1 : length <= 0xffff ? 2 : length <= 0xffffff ? 3 : 4;
  return (text, from, to, out) => {
    putLittleEndian(out, to - from, width);
    const at = out.reserve(to - from);
    const { buffer } = out;
    if (to - from > SHORT_COPY) buffer.set(new Uint8Array(text.buffer, text.byteOffset + from, to - from), at);
    else for (let index = from; index < to; index++) buffer[at + index - from] = text[index] as number;
  };
};

/**
 * The text must be in UTC and in the column's own character set. A BIT, ENUM or SET must be selected as its number,
 * and a FLOAT as a DOUBLE, because its own text is rounded.
 */
export const valueWriter = (column: Column): ValueWriter => {
  switch (column.type) {
    case "integer":
    case "enum":
    case "set":
      return wholeNumber(column.length);
    case "decimal":
      return decimal(column);
    case "date":
      return date;
    case "datetime":
      return withFraction(putDatetime, column.scale ?? 0);
    case "timestamp":
      return withFraction(putTimestamp, column.scale ?? 0);
    case "float":
    case "double":
      return throughCell(column, (text) => Number(text.toString()));
    case "bit":
    case "year":
    case "time":
      return throughCell(column, (text) => text.toString());
    case "json":
      return throughCell(column, (text) => new JsonDocument(encodeJson(text.toString(), true)));
    default:
      return column.compressed || (column.type === "char" && column.charset === "binary")
        ? throughCell(column, (value) => value)
        : bytes(column);
  }
};
