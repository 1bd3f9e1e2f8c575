/** Result sets of the text protocol: a column count, the columns, EOF, the rows, EOF. */

import { ByteReader, ByteWriter, ProtocolError } from "../bytes.ts";
import { encodeEof } from "./reply.ts";

/** Clients choose a value's type in their own language by this; on the wire every value is text. */
export type ColumnType = "text" | "integer" | "unsigned" | "decimal" | "double";

export interface Column {
  readonly name: string;
  readonly type: ColumnType;
}

export type Value = string | number | bigint | null;

export interface ResultSet {
  readonly columns: ReadonlyArray<Column>;
  readonly rows: ReadonlyArray<ReadonlyArray<Value>>;
}

export const UTF8MB4_GENERAL_CI = 45;
const BINARY = 63;
const UNSIGNED_FLAG = 0x20;
const BINARY_FLAG = 0x80;
const UNFIXED_DECIMALS = 0x1f;
const FIXED_FIELDS_LENGTH = 0x0c;
const NULL_VALUE = 0xfb;
const MAX_COLUMNS = 4096;

const FIELDS: Record<ColumnType, { code: number; collation: number; width: number; flags: number; decimals: number }> =
  {
    text: { code: 0xfd, collation: UTF8MB4_GENERAL_CI, width: 0xffff, flags: 0, decimals: UNFIXED_DECIMALS },
    integer: { code: 0x08, collation: BINARY, width: 21, flags: BINARY_FLAG, decimals: 0 },
    unsigned: { code: 0x08, collation: BINARY, width: 21, flags: BINARY_FLAG | UNSIGNED_FLAG, decimals: 0 },
    decimal: { code: 0xf6, collation: BINARY, width: 67, flags: BINARY_FLAG, decimals: 6 },
    double: { code: 0x05, collation: BINARY, width: 23, flags: BINARY_FLAG, decimals: UNFIXED_DECIMALS },
  };

/** The payloads, in order. */
export function encodeResultSet({ columns, rows }: ResultSet, status?: number): Buffer[] {
  const count = new ByteWriter().lenenc(columns.length).finish();
  return [count, ...columns.map(encodeColumn), encodeEof(status), ...rows.map(encodeRow), encodeEof(status)];
}

function encodeColumn({ name, type }: Column): Buffer {
  const { code, collation, width, flags, decimals } = FIELDS[type];
  const writer = new ByteWriter();
  // Catalog, database, table and its original name, column and its original name.
  for (const text of ["def", "", "", "", name, ""]) writer.lenencBytes(text);
  return writer.u8(FIXED_FIELDS_LENGTH).u16(collation).u32(width).u8(code).u16(flags).u8(decimals).zeros(2).finish();
}

export function decodeColumnCount(payload: Buffer): number {
  const count = new ByteReader(payload).lenenc();
  if (count > MAX_COLUMNS) throw new ProtocolError(`a result has ${count} columns; the limit is ${MAX_COLUMNS}`);
  return count;
}

export function encodeRow(row: ReadonlyArray<Value | Buffer>): Buffer {
  const writer = new ByteWriter();
  for (const value of row) {
    if (value === null) writer.u8(NULL_VALUE);
    else writer.lenencBytes(Buffer.isBuffer(value) ? value : String(value));
  }
  return writer.finish();
}

export function decodeColumnName(payload: Buffer): string {
  const reader = new ByteReader(payload);
  // Catalog, database, table and its original name.
  for (let field = 0; field < 4; field++) reader.lenencBytes();
  return reader.lenencBytes().toString();
}

export function decodeRow(payload: Buffer, columnCount: number): Array<string | null> {
  return decodeRowBytes(payload, columnCount).map((cell) => cell?.toString() ?? null);
}

export function decodeRowBytes(payload: Buffer, columnCount: number): Array<Buffer | null> {
  const reader = new ByteReader(payload);
  return Array.from({ length: columnCount }, () => {
    if (payload[reader.offset] !== NULL_VALUE) return reader.lenencBytes();
    reader.skip(1);
    return null;
  });
}
