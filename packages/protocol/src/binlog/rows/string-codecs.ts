/** The column types whose values state their own size: strings, blobs, JSON, geometry and vectors. */

import { MAX_EVENT_LENGTH } from "../event.ts";
import { decodeText, encodeText, maxCharacterBytes } from "./charsets.ts";
import type { Column } from "./column.ts";
import { compressColumn, decompressColumn } from "./compression.ts";
import { encodeJsonEdits, JsonDocument, JsonEdits } from "./json.ts";
import { encodeJson } from "./json-encode.ts";
import type { Value, ValueCodec } from "./value.ts";

const isBinary = (column: Column): boolean => column.type === "char" && column.charset === "binary";

const withoutTrailingZeros = (bytes: Buffer): Buffer => bytes.subarray(0, bytes.findLastIndex(Boolean) + 1);

/** Where the character set is not logged only ASCII is accepted, which all sets but UCS-2, UTF-16 and UTF-32 share. */
const textBytes = (text: string, { type, charset = "ascii", length }: Column): Buffer | undefined => {
  const maxCharacters = type === "blob" ? length : length / maxCharacterBytes(charset);
  if (text.length > maxCharacters && [...text].length > maxCharacters) return undefined;
  return encodeText(text, charset === "binary" ? "utf8mb4" : charset);
};

/** The binlog leaves out the padding of CHAR and BINARY. SELECT gives back that of BINARY. */
export const string: ValueCodec = {
  decode: (stored: Buffer, column: Column): Value => {
    if (isBinary(column)) return Buffer.concat([stored], Math.max(stored.length, column.length));
    const bytes = column.compressed ? decompressColumn(stored, Math.min(column.length, MAX_EVENT_LENGTH)) : stored;
    return decodeText(bytes, column.charset) ?? bytes;
  },
  encode: (value: Value, column: Column): Buffer | undefined => {
    const bytes = typeof value === "string" ? textBytes(value, column) : value;
    if (!Buffer.isBuffer(bytes) || bytes.length > column.length) return undefined;
    if (isBinary(column)) return withoutTrailingZeros(bytes);
    return column.compressed ? compressColumn(bytes) : bytes;
  },
};

export const json: ValueCodec = {
  decode: (bytes: Buffer): Value => new JsonDocument(bytes),
  encode: (value: Value): Buffer | undefined => {
    if (value instanceof JsonDocument) return value.bytes;
    if (value instanceof JsonEdits) return encodeJsonEdits(value);
    return typeof value === "string" ? encodeJson(value) : undefined;
  },
};

export const geometry: ValueCodec = {
  decode: (bytes: Buffer): Value => bytes,
  encode: (value: Value): Buffer | undefined => (Buffer.isBuffer(value) ? value : undefined),
};

const FLOAT_WIDTH = 4;

export const vector: ValueCodec = {
  decode: (bytes: Buffer): Value =>
    bytes.length % FLOAT_WIDTH === 0
      ? Float32Array.from({ length: bytes.length / FLOAT_WIDTH }, (_, index) => bytes.readFloatLE(index * FLOAT_WIDTH))
      : bytes,
  encode: (value: Value, { dimensions = Number.POSITIVE_INFINITY }: Column): Buffer | undefined => {
    if (Buffer.isBuffer(value)) return value.length > dimensions * FLOAT_WIDTH ? undefined : value;
    if (!(value instanceof Float32Array) || value.length > dimensions) return undefined;
    const bytes = Buffer.allocUnsafe(value.byteLength);
    for (const [index, element] of value.entries()) bytes.writeFloatLE(element, index * FLOAT_WIDTH);
    return bytes;
  },
};
