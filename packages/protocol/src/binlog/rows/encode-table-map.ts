/** Writes the Table_map that a server would log for a table. */

import { ByteWriter } from "../../bytes.ts";
import type { FlavourName } from "../flavour.ts";
import { encodeBitmap } from "./bitmap.ts";
import { encodeText } from "./charsets.ts";
import { type Column, type ColumnType, TypeCode } from "./column.ts";
import { COLLATED, Field, GEOMETRY_TYPES, NUMERIC } from "./optional-metadata.ts";
import { TABLE_ID_LENGTH, type TableMap, writeName } from "./table-map.ts";

/** The values of `binlog_row_metadata`. MySQL 5.7 always logs as `NO_LOG`. */
export type RowMetadata = "NO_LOG" | "MINIMAL" | "FULL";

const INTEGER_CODES: Readonly<Record<number, number>> = {
  1: TypeCode.Tiny,
  2: TypeCode.Short,
  3: TypeCode.Int24,
  4: TypeCode.Long,
  8: TypeCode.LongLong,
};

/** The type code, followed by its metadata. Dates and times are always in the current format. */
const typeOf = ({ type, length, scale = 0, compressed }: Column): readonly number[] => {
  const lengthWidth = Math.log2(length + 1) / 8;
  switch (type) {
    case "integer":
      return [INTEGER_CODES[length] as number];
    case "float":
      return [TypeCode.Float, length];
    case "double":
      return [TypeCode.Double, length];
    case "decimal":
      return [TypeCode.Decimal, length, scale];
    case "bit":
      return [TypeCode.Bit, length % 8, length >> 3];
    case "year":
      return [TypeCode.Year];
    case "date":
      return [TypeCode.Date];
    case "time":
      return [TypeCode.Time2, scale];
    case "datetime":
      return [TypeCode.Datetime2, scale];
    case "timestamp":
      return [TypeCode.Timestamp2, scale];
    case "char":
      return [TypeCode.String, TypeCode.String ^ ((length & 0x300) >> 4), length & 0xff];
    case "enum":
      return [TypeCode.String, TypeCode.Enum, length];
    case "set":
      return [TypeCode.String, TypeCode.Set, length];
    case "varchar":
      return compressed
        ? [TypeCode.VarcharCompressed, (length + 1) & 0xff, (length + 1) >> 8]
        : [TypeCode.Varchar, length & 0xff, length >> 8];
    case "blob":
      return [compressed ? TypeCode.BlobCompressed : TypeCode.Blob, lengthWidth];
    case "json":
      return [TypeCode.Json, lengthWidth];
    case "geometry":
      return [TypeCode.Geometry, lengthWidth];
    case "vector":
      return [TypeCode.Vector, lengthWidth];
  }
};

const BINARY_COLLATION = 63;

/** Unlike other bitmaps, these start at the highest bit. */
const flags = (bits: readonly boolean[]): Buffer => {
  const bytes = Buffer.alloc(Math.ceil(bits.length / 8));
  for (const [index, bit] of bits.entries())
    if (bit) bytes[index >> 3] = (bytes[index >> 3] ?? 0) | (0x80 >> (index & 7));
  return bytes;
};

const numbers = (values: readonly number[]): Buffer =>
  values.reduce((writer, value) => writer.lenenc(value), new ByteWriter()).finish();

const labelsOf = (columns: readonly Column[]): Buffer => {
  const writer = new ByteWriter();
  for (const { labels = [], charset } of columns) {
    writer.lenenc(labels.length);
    for (const label of labels) writer.lenencBytes(encodeText(label, charset) ?? label);
  }
  return writer.finish();
};

const optionalFields = (
  { columns, primaryKey = [] }: TableMap,
  flavour: FlavourName,
  metadata: RowMetadata,
): ReadonlyArray<readonly [code: number, value: Buffer]> => {
  if (metadata === "NO_LOG") return [];
  const ofType = (...types: readonly ColumnType[]): Column[] => columns.filter(({ type }) => types.includes(type));
  const collations = (some: readonly Column[]): Buffer =>
    numbers(some.map(({ collation }) => collation ?? BINARY_COLLATION));
  const geometryTypes = ofType("geometry").map(({ geometryType = "geometry" }) => GEOMETRY_TYPES.indexOf(geometryType));
  const minimal = [
    [Field.signedness, flags(ofType(...NUMERIC).map(({ unsigned }) => unsigned === true))],
    [Field.collations, collations(ofType(...COLLATED[flavour]))],
    [Field.geometryTypes, numbers(geometryTypes)],
    [Field.dimensions, numbers(ofType("vector").map(({ dimensions = 0 }) => dimensions))],
  ] as const;
  if (metadata === "MINIMAL") return minimal;
  const visible = columns.filter(({ invisible }) => invisible !== undefined).map(({ invisible }) => !invisible);
  return [
    ...minimal,
    [Field.names, columns.reduce((writer, { name = "" }) => writer.lenencBytes(name), new ByteWriter()).finish()],
    [Field.labelCollations, collations(ofType("enum", "set"))],
    [Field.setLabels, labelsOf(ofType("set"))],
    [Field.enumLabels, labelsOf(ofType("enum"))],
    [Field.primaryKey, numbers(primaryKey)],
    [Field.visibility, flags(visible)],
  ];
};

/** The event's body. Of what `table` says of its columns, it holds as much as `metadata` logs. */
export const encodeTableMap = (table: TableMap, flavour: FlavourName, metadata: RowMetadata): Buffer => {
  const { columns } = table;
  const types = columns.map(typeOf);
  const writer = new ByteWriter().uint(table.tableId, TABLE_ID_LENGTH).u16(table.flags);
  writeName(writer, table.database);
  writeName(writer, table.table);
  writer.lenencBytes(Buffer.from(types.map(([code]) => code as number)));
  writer.lenencBytes(Buffer.from(types.flatMap((type) => type.slice(1))));
  writer.bytes(
    encodeBitmap(
      columns.map(({ nullable }) => nullable),
      false,
    ),
  );
  for (const [code, value] of optionalFields(table, flavour, metadata)) {
    if (value.length > 0) writer.u8(code).lenencBytes(value);
  }
  return writer.finish();
};
