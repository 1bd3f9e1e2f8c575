/** The column types that hold a number, or stand for one: integers, floats, DECIMAL, BIT, YEAR, ENUM and SET. */

import type { Column } from "./column.ts";
import { decimalWidth, decodeDecimal, encodeDecimal } from "./decimal.ts";
import { bigEndian, littleEndian, readBigEndian, readLittleEndian } from "./integers.ts";
import { AmbiguousInteger, type Value, type ValueCodec } from "./value.ts";

const ownLength = (column: Column): number => column.length;

/** `value` as a whole number from `least` up to, but not including, `limit`. */
const wholeNumber = (value: Value, least: bigint, limit: bigint): bigint | undefined => {
  const isWhole =
    typeof value === "bigint" ||
    Number.isSafeInteger(value) ||
    (typeof value === "string" && /^-?\d{1,20}$/.test(value));
  const whole = isWhole ? BigInt(String(value)) : undefined;
  return whole !== undefined && whole >= least && whole < limit ? whole : undefined;
};

const unsignedBytes = (value: Value, limit: bigint, width: number): Buffer | undefined => {
  const whole = wholeNumber(value, 0n, limit);
  return whole === undefined ? undefined : littleEndian(whole, width);
};

export const integer: ValueCodec = {
  width: ownLength,
  decode: (bytes: Buffer, { length, unsigned }: Column): Value => {
    const asSigned = length === 8 ? bytes.readBigInt64LE() : bytes.readIntLE(0, length);
    if (asSigned >= 0 || unsigned === false) return asSigned;
    const asUnsigned = length === 8 ? bytes.readBigUInt64LE() : bytes.readUIntLE(0, length);
    return unsigned ? asUnsigned : new AmbiguousInteger(BigInt(asSigned), BigInt(asUnsigned));
  },
  encode: (value: Value, { length, unsigned }: Column): Buffer | undefined => {
    const half = 1n << BigInt(8 * length - 1);
    const given = value instanceof AmbiguousInteger ? value[unsigned ? "unsigned" : "signed"] : value;
    const whole = wholeNumber(given, unsigned ? 0n : -half, unsigned === false ? half : 2n * half);
    return whole === undefined ? undefined : littleEndian(whole, length);
  },
};

/** The number with the fewest digits that is stored as the same float: 1.1 for 1.100000023841858. */
export const shortestFloat = (exact: number): number => {
  for (let digits = 1; digits <= 9 && exact !== 0; digits++) {
    const rounded = Number(exact.toPrecision(digits));
    if (Math.fround(rounded) === exact) return rounded;
  }
  return exact;
};

export const floating: ValueCodec = {
  width: ownLength,
  decode: (bytes: Buffer): Value => (bytes.length === 4 ? shortestFloat(bytes.readFloatLE()) : bytes.readDoubleLE()),
  encode: (value: Value, { length }: Column): Buffer | undefined => {
    if (typeof value !== "number" || !Number.isFinite(length === 4 ? Math.fround(value) : value)) return undefined;
    const bytes = Buffer.allocUnsafe(length);
    bytes[length === 4 ? "writeFloatLE" : "writeDoubleLE"](value);
    return bytes;
  },
};

export const decimal: ValueCodec = {
  width: ({ length, scale = 0 }: Column): number => decimalWidth(length, scale),
  decode: (bytes: Buffer, { length, scale = 0 }: Column): Value => decodeDecimal(bytes, length, scale),
  encode: (value: Value, { length, scale = 0, unsigned }: Column): Buffer | undefined => {
    const text = typeof value === "object" ? "" : String(value);
    return unsigned && text.startsWith("-") ? undefined : encodeDecimal(text, length, scale);
  },
};

export const bit: ValueCodec = {
  width: ({ length }: Column): number => Math.ceil(length / 8),
  decode: readBigEndian,
  encode: (value: Value, { length }: Column): Buffer | undefined => {
    const whole = wholeNumber(value, 0n, 1n << BigInt(length));
    return whole === undefined ? undefined : bigEndian(whole, Math.ceil(length / 8));
  },
};

const YEAR_BASE = 1900n;

export const year: ValueCodec = {
  width: (): number => 1,
  decode: (bytes: Buffer): Value => bytes.readUInt8() && Number(YEAR_BASE) + bytes.readUInt8(),
  encode: (value: Value): Buffer | undefined => {
    const whole = wholeNumber(value, YEAR_BASE + 1n, YEAR_BASE + 256n);
    return whole === undefined ? unsignedBytes(value, 1n, 1) : littleEndian(whole - YEAR_BASE, 1);
  },
};

/** Number 0 is what a server stores for an invalid label, and shows as the empty string. */
export const enumeration: ValueCodec = {
  width: ownLength,
  decode: (bytes: Buffer, { labels }: Column): Value => {
    const number = bytes.readUIntLE(0, bytes.length);
    if (number === 0) return labels && !labels.includes("") ? "" : 0;
    return labels?.[number - 1] ?? number;
  },
  encode: (value: Value, { labels, length }: Column): Buffer | undefined => {
    if (typeof value !== "string")
      return unsignedBytes(value, BigInt(labels ? labels.length + 1 : 256 ** length), length);
    const number = (labels?.indexOf(value) ?? -1) + 1;
    return number > 0 || value === "" ? littleEndian(BigInt(number), length) : undefined;
  },
};

export const set: ValueCodec = {
  width: ownLength,
  decode: (bytes: Buffer, { labels }: Column): Value => {
    const mask = readLittleEndian(bytes);
    if (!labels || mask >> BigInt(labels.length) !== 0n) return mask;
    return labels.filter((_, index) => ((mask >> BigInt(index)) & 1n) === 1n);
  },
  encode: (value: Value, { labels, length }: Column): Buffer | undefined => {
    const limit = 1n << BigInt(Math.min(labels?.length ?? 64, 8 * length));
    const members = typeof value === "string" ? value.split(",").filter(Boolean) : value;
    if (!Array.isArray(members)) return unsignedBytes(value, limit, length);
    const indexes = members.map((member) => labels?.indexOf(member) ?? -1);
    if (indexes.includes(-1)) return undefined;
    const mask = indexes.reduce((bits, index) => bits | (1n << BigInt(index)), 0n);
    return unsignedBytes(mask, limit, length);
  },
};
