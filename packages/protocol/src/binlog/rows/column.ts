/** A column as a Table_map describes it, read from its type code and type metadata. */

import { type ByteReader, ProtocolError } from "../../bytes.ts";
import type { FlavourName } from "../flavour.ts";

/** `char`, `varchar` and `blob` cover BINARY, VARBINARY and TEXT too: only the character set tells them apart. */
export type ColumnType =
  | "integer"
  | "decimal"
  | "float"
  | "double"
  | "bit"
  | "year"
  | "date"
  | "time"
  | "datetime"
  | "timestamp"
  | "char"
  | "varchar"
  | "blob"
  | "enum"
  | "set"
  | "json"
  | "geometry"
  | "vector";

/** An optional field that the source did not log (see `binlog_row_metadata`) is undefined. */
export interface Column {
  /** The position in the table, from 0. */
  readonly index: number;
  readonly type: ColumnType;
  readonly nullable: boolean;
  /** Digits for `decimal`, bits for `bit`, 0 for dates and times, and otherwise the most bytes that a value has. */
  readonly length: number;
  /** Digits after the point. Undefined for MariaDB's old temporal formats, whose Table_map leaves it out. */
  readonly scale?: number;
  /** A time, datetime or timestamp in the format from before MySQL 5.6. */
  readonly oldFormat?: boolean;
  /** MariaDB's COMPRESSED attribute. */
  readonly compressed?: boolean;
  readonly name?: string;
  readonly unsigned?: boolean;
  readonly collation?: number;
  readonly charset?: string;
  /** The members of an `enum` or `set`. */
  readonly labels?: readonly string[];
  readonly geometryType?: string;
  readonly dimensions?: number;
  readonly invisible?: boolean;
}

type Shape = Pick<Column, "type" | "length" | "scale" | "oldFormat" | "compressed">;

export const TypeCode = {
  Tiny: 1,
  Short: 2,
  Long: 3,
  Float: 4,
  Double: 5,
  Timestamp: 7,
  LongLong: 8,
  Int24: 9,
  Date: 10,
  Time: 11,
  Datetime: 12,
  Year: 13,
  NewDate: 14,
  Varchar: 15,
  Bit: 16,
  Timestamp2: 17,
  Datetime2: 18,
  Time2: 19,
  TypedArray: 20,
  BlobCompressed: 140,
  VarcharCompressed: 141,
  Vector: 242,
  Json: 245,
  Decimal: 246,
  Enum: 247,
  Set: 248,
  Blob: 252,
  String: 254,
  Geometry: 255,
} as const;

const MAX_FRACTION_DIGITS = 6;
export const MAX_DECIMAL_DIGITS = 81;

const within = (value: number, least: number, most: number, what: string): number => {
  if (value < least || value > most) throw new ProtocolError(`${what} of ${value} is not from ${least} to ${most}`);
  return value;
};

const blob = (type: ColumnType, metadata: ByteReader): Shape => ({
  type,
  length: 2 ** (8 * within(metadata.u8(), 1, 4, "a length width")) - 1,
});

const temporal = (type: ColumnType, metadata: ByteReader): Shape => ({
  type,
  length: 0,
  scale: within(metadata.u8(), 0, MAX_FRACTION_DIGITS, "a fraction length"),
});

/** MariaDB 5.3 added fractions to the old formats under the same type codes, with no metadata to say so. */
const oldTemporal = (type: ColumnType, flavour: FlavourName): Shape => ({
  type,
  length: 0,
  oldFormat: true,
  scale: flavour === "mysql" ? 0 : undefined,
});

const decimal = (metadata: ByteReader): Shape => {
  const length = within(metadata.u8(), 1, MAX_DECIMAL_DIGITS, "a decimal precision");
  return { type: "decimal", length, scale: within(metadata.u8(), 0, length, "a decimal scale") };
};

/** CHAR, ENUM and SET share a code. Bits 8 and 9 of a CHAR's length are folded, inverted, into its real code. */
const fixedString = (metadata: ByteReader): Shape => {
  const code = metadata.u8();
  const length = metadata.u8();
  if (code === TypeCode.Enum) return { type: "enum", length: within(length, 1, 2, "an enum width") };
  if (code === TypeCode.Set) return { type: "set", length: within(length, 1, 8, "a set width") };
  if ((code | 0x30) !== TypeCode.String) throw new ProtocolError(`unknown string column type ${code}`);
  return { type: "char", length: length | ((~code & 0x30) << 4) };
};

/** The hidden column behind a multi-valued index holds JSON. Its metadata describes the array's elements. */
const typedArray = (metadata: ByteReader): Shape => {
  const element = metadata.u8();
  if (element === TypeCode.Varchar) metadata.skip(3);
  else if (element === TypeCode.Decimal) metadata.skip(2);
  else if (element >= TypeCode.Timestamp2 && element <= TypeCode.Time2) metadata.skip(1);
  return { type: "json", length: 2 ** 32 - 1 };
};

/** Reads one column's share of the type metadata. */
export const readShape = (code: number, metadata: ByteReader, flavour: FlavourName): Shape => {
  switch (code) {
    case TypeCode.Tiny:
      return { type: "integer", length: 1 };
    case TypeCode.Short:
      return { type: "integer", length: 2 };
    case TypeCode.Int24:
      return { type: "integer", length: 3 };
    case TypeCode.Long:
      return { type: "integer", length: 4 };
    case TypeCode.LongLong:
      return { type: "integer", length: 8 };
    case TypeCode.Float:
      return { type: "float", length: within(metadata.u8(), 4, 4, "a float width") };
    case TypeCode.Double:
      return { type: "double", length: within(metadata.u8(), 8, 8, "a double width") };
    case TypeCode.Decimal:
      return decimal(metadata);
    case TypeCode.Bit:
      return { type: "bit", length: within(metadata.u8() + 8 * metadata.u8(), 1, 64, "a bit count") };
    case TypeCode.Year:
      return { type: "year", length: 0 };
    case TypeCode.Date:
    case TypeCode.NewDate:
      return { type: "date", length: 0 };
    case TypeCode.Time:
      return oldTemporal("time", flavour);
    case TypeCode.Datetime:
      return oldTemporal("datetime", flavour);
    case TypeCode.Timestamp:
      return oldTemporal("timestamp", flavour);
    case TypeCode.Time2:
      return temporal("time", metadata);
    case TypeCode.Datetime2:
      return temporal("datetime", metadata);
    case TypeCode.Timestamp2:
      return temporal("timestamp", metadata);
    case TypeCode.String:
      return fixedString(metadata);
    case TypeCode.Varchar:
      return { type: "varchar", length: metadata.u16() };
    case TypeCode.VarcharCompressed:
      // The logged length counts the compression header's byte.
      return { type: "varchar", length: within(metadata.u16(), 1, 0xffff, "a length") - 1, compressed: true };
    case TypeCode.Blob:
      return blob("blob", metadata);
    case TypeCode.BlobCompressed:
      return { ...blob("blob", metadata), compressed: true };
    case TypeCode.Json:
      return blob("json", metadata);
    case TypeCode.TypedArray:
      return typedArray(metadata);
    case TypeCode.Geometry:
      return blob("geometry", metadata);
    case TypeCode.Vector:
      return blob("vector", metadata);
    default:
      throw new ProtocolError(`unknown column type ${code}`);
  }
};

/** How messages name a column: by name, or by position from 1. */
export const columnLabel = (column: Column): string => column.name ?? `@${column.index + 1}`;
