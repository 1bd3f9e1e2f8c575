/** MySQL's binary JSON as the text that SELECT gives, with every digit of its numbers. */

import { ByteReader, ProtocolError } from "../../bytes.ts";
import { readShape, TypeCode } from "./column.ts";
import { decodeDecimal } from "./decimal.ts";
import { isInlined, JSON_LITERALS, JsonType, MAX_JSON_DEPTH } from "./json-format.ts";
import type { TemporalType } from "./moment.ts";
import { decodePackedTemporal } from "./temporal.ts";

const OPAQUE_TEMPORALS: Readonly<Record<number, TemporalType>> = {
  [TypeCode.Date]: "date",
  [TypeCode.Time]: "time",
  [TypeCode.Datetime]: "datetime",
  [TypeCode.Timestamp]: "timestamp",
};

/** Offsets could make entries share bytes, so that a small document prints without end. Each byte is paid for once. */
interface Budget {
  bytes: number;
}

const spend = (budget: Budget, bytes: number): void => {
  budget.bytes -= bytes;
  if (budget.bytes < 0) throw new ProtocolError("the values in a JSON document overlap");
};

const readSized = (reader: ByteReader, budget: Budget): Buffer => {
  let length = 0;
  for (let shift = 0; shift < 35; shift += 7) {
    const byte = reader.u8();
    length += (byte & 0x7f) * 2 ** shift;
    if (byte >= 0x80) continue;
    const bytes = reader.bytes(length);
    spend(budget, length);
    return bytes;
  }
  throw new ProtocolError("a length in a JSON document has no end");
};

/** A double keeps a point or an exponent, so that it reads back as a double. */
const formatDouble = (value: number): string => {
  if (!Number.isFinite(value)) throw new ProtocolError("a JSON document holds a number that is not finite");
  const text = Object.is(value, -0) ? "-0" : String(value).replace("e+", "e");
  return /[.e]/.test(text) ? text : `${text}.0`;
};

/** A value of an SQL type that JSON lacks. */
const formatOpaque = (code: number, bytes: Buffer): string => {
  const reader = new ByteReader(bytes);
  const temporal = OPAQUE_TEMPORALS[code];
  if (temporal) return `"${decodePackedTemporal(BigInt.asIntN(64, reader.u64()), temporal)}"`;
  if (code !== TypeCode.Decimal) return `"base64:type${code}:${bytes.toString("base64")}"`;
  const { length, scale = 0 } = readShape(code, reader, "mysql");
  return decodeDecimal(reader.rest(), length, scale);
};

const formatContainer = (type: number, reader: ByteReader, budget: Budget, depth: number): string => {
  if (depth > MAX_JSON_DEPTH) throw new ProtocolError(`a JSON document nests deeper than ${MAX_JSON_DEPTH}`);
  const isObject = type <= JsonType.largeObject;
  const width = type === JsonType.largeObject || type === JsonType.largeArray ? 4 : 2;
  const start = reader.offset;
  const count = reader.uint(width);
  reader.skip(reader.uint(width) - 2 * width);
  const from = (offset: number): ByteReader => new ByteReader(reader.buffer, start + offset, reader.offset);
  const keys = from(2 * width);
  const entries = from(2 * width + (isObject ? count * (width + 2) : 0));
  const members: string[] = [];
  while (members.length < count) {
    const key = isObject ? from(keys.uint(width)).bytes(keys.u16()) : undefined;
    spend(budget, 1 + width + (key?.length ?? 0));
    const entry = entries.u8();
    const at = isInlined(entry, width) ? new ByteReader(entries.bytes(width)) : from(entries.uint(width));
    const value = formatValue(entry, at, budget, depth);
    members.push(key ? `${JSON.stringify(key.toString())}: ${value}` : value);
  }
  return isObject ? `{${members.join(", ")}}` : `[${members.join(", ")}]`;
};

const formatValue = (type: number, reader: ByteReader, budget: Budget, depth: number): string => {
  if (type <= JsonType.largeArray) return formatContainer(type, reader, budget, depth + 1);
  switch (type) {
    case JsonType.literal: {
      const literal = JSON_LITERALS[reader.u8()];
      if (literal === undefined) throw new ProtocolError("a JSON document holds an unknown literal");
      return literal;
    }
    case JsonType.int16:
      return String(reader.bytes(2).readInt16LE());
    case JsonType.uint16:
      return String(reader.u16());
    case JsonType.int32:
      return String(reader.u32() | 0);
    case JsonType.uint32:
      return String(reader.u32());
    case JsonType.int64:
      return String(BigInt.asIntN(64, reader.u64()));
    case JsonType.uint64:
      return String(reader.u64());
    case JsonType.double:
      return formatDouble(reader.bytes(8).readDoubleLE());
    case JsonType.string:
      return JSON.stringify(readSized(reader, budget).toString());
    case JsonType.opaque:
      return formatOpaque(reader.u8(), readSized(reader, budget));
    default:
      throw new ProtocolError(`unknown JSON value type ${type}`);
  }
};

export const decodeJson = (bytes: Buffer): string => {
  // A NOT NULL column that was given no value holds no bytes, which the server reads as null.
  if (bytes.length === 0) return "null";
  const reader = new ByteReader(bytes);
  return formatValue(reader.u8(), reader, { bytes: bytes.length }, 0);
};
