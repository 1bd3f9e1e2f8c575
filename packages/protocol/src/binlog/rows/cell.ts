/** One column's value in one row. It keeps its stored bytes, and decodes them only when asked. */

import { type ByteReader, type ByteWriter, ProtocolError } from "../../bytes.ts";
import { type Column, type ColumnType, columnLabel } from "./column.ts";
import { decodeJsonEdits, JsonEdits } from "./json.ts";
import type { TemporalType } from "./moment.ts";
import { bit, decimal, enumeration, floating, integer, set, year } from "./numeric-codecs.ts";
import { geometry, json, string, vector } from "./string-codecs.ts";
import { decodeTemporal, encodeTemporal, temporalWidth } from "./temporal.ts";
import type { Value, ValueCodec } from "./value.ts";

const temporal = (type: TemporalType): ValueCodec => ({
  width: temporalWidth,
  decode: (bytes: Buffer, column: Column): Value => decodeTemporal(bytes, column, type),
  encode: (value: Value, column: Column): Buffer | undefined =>
    typeof value === "string" ? encodeTemporal(value, column, type) : undefined,
});

const CODECS: Readonly<Record<ColumnType, ValueCodec>> = {
  integer,
  decimal,
  float: floating,
  double: floating,
  bit,
  year,
  date: temporal("date"),
  time: temporal("time"),
  datetime: temporal("datetime"),
  timestamp: temporal("timestamp"),
  char: string,
  varchar: string,
  blob: string,
  enum: enumeration,
  set,
  json,
  geometry,
  vector,
};

/** The width of the length that precedes a value of variable size. */
const lengthWidth = ({ type, length, compressed }: Column): number => {
  const most = type === "varchar" && compressed ? length + 1 : length;
  return most <= 0xff ? 1 : most <= 0xffff ? 2 : most <= 0xffffff ? 3 : 4;
};

export class Cell {
  #value: Value | undefined;

  constructor(
    readonly column: Column,
    /** The value as stored, without its length; null for NULL. */
    readonly bytes: Buffer | null,
    /** Whether the bytes are edits to a JSON document. */
    readonly partial: boolean = false,
  ) {}

  /** Throws a `ProtocolError` if the bytes are not a value of the column's type. */
  get value(): Value {
    if (this.bytes === null) return null;
    this.#value ??= this.partial
      ? decodeJsonEdits(this.bytes)
      : CODECS[this.column.type].decode(this.bytes, this.column);
    return this.#value;
  }
}

/** Throws a `ProtocolError`, which never quotes the value, if the column cannot hold it without loss. */
export const makeCell = (column: Column, value: Value): Cell => {
  if (value === null) {
    if (!column.nullable) throw new ProtocolError(`column ${columnLabel(column)} is NOT NULL`);
    return new Cell(column, null);
  }
  const codec = CODECS[column.type];
  const bytes = codec.encode(value, column);
  if (!bytes || (!codec.width && bytes.length >= 256 ** lengthWidth(column))) {
    throw new ProtocolError(`the value does not fit ${column.type} column ${columnLabel(column)}`);
  }
  return new Cell(column, bytes, value instanceof JsonEdits);
};

/** How many bytes a value takes. For a value of variable size it is negative, and the width of the length before it. */
export const storedWidth = (column: Column): number => CODECS[column.type].width?.(column) ?? -lengthWidth(column);

/** As `skipCell`, for a caller that keeps each column's `storedWidth`. */
export const skipStored = (reader: ByteReader, width: number): number =>
  reader.skip(width >= 0 ? width : reader.uint(-width));

/** Moves past a cell that is not NULL, and gives where its value starts. */
export const skipCell = (reader: ByteReader, column: Column): number => skipStored(reader, storedWidth(column));

/** Reads a cell that is not NULL. */
export const readCell = (reader: ByteReader, column: Column, partial: boolean): Cell =>
  new Cell(column, reader.buffer.subarray(skipCell(reader, column), reader.offset), partial);

/** Writes nothing for NULL, which a row's bitmap records. */
export const writeCell = (writer: ByteWriter, { column, bytes }: Cell): void => {
  if (bytes === null) return;
  if (!CODECS[column.type].width) writer.uint(bytes.length, lengthWidth(column));
  writer.bytes(bytes);
};
