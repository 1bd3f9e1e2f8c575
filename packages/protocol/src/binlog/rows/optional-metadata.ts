/** The fields that end a Table_map when `binlog_row_metadata` asks for them: signs, names, character sets, keys. */

import { isAscii } from "node:buffer";
import { ByteReader, ProtocolError } from "../../bytes.ts";
import type { FlavourName } from "../flavour.ts";
import { bitmapLength } from "./bitmap.ts";
import { decodeText } from "./charsets.ts";
import { charsetOfCollation } from "./collations.ts";
import type { Column, ColumnType } from "./column.ts";

export type ColumnDraft = { -readonly [Key in keyof Column]: Column[Key] };

export const Field = {
  signedness: 1,
  defaultCollation: 2,
  collations: 3,
  names: 4,
  setLabels: 5,
  enumLabels: 6,
  geometryTypes: 7,
  primaryKey: 8,
  primaryKeyWithPrefixes: 9,
  defaultLabelCollation: 10,
  labelCollations: 11,
  visibility: 12,
  dimensions: 13,
} as const;

export const NUMERIC: readonly ColumnType[] = ["integer", "decimal", "float", "double", "year"];
export const COLLATED: Readonly<Record<FlavourName, readonly ColumnType[]>> = {
  mysql: ["char", "varchar", "blob", "vector"],
  mariadb: ["char", "varchar", "blob", "geometry"],
};
export const GEOMETRY_TYPES =
  "geometry point linestring polygon multipoint multilinestring multipolygon geometrycollection".split(" ");

const nth = (columns: readonly ColumnDraft[], index: number): ColumnDraft => {
  const column = columns[index];
  if (!column) throw new ProtocolError(`table metadata refers to column ${index + 1} of ${columns.length}`);
  return column;
};

/** Unlike other bitmaps, these start at the highest bit. */
const readFlags = (field: ByteReader, count: number): ((index: number) => boolean) => {
  const bytes = field.bytes(bitmapLength(count));
  return (index: number): boolean => (((bytes[index >> 3] ?? 0) << (index & 7)) & 0x80) !== 0;
};

const collate = (column: ColumnDraft, collation: number): void => {
  column.collation = collation;
  column.charset = charsetOfCollation(collation);
};

/** Collations come as one for each column, or as a default followed by the exceptions. */
const readCollations = (columns: readonly ColumnDraft[], each?: ByteReader, byDefault?: ByteReader): void => {
  if (each) for (const column of columns) collate(column, each.lenenc());
  if (!byDefault) return;
  const usual = byDefault.lenenc();
  for (const column of columns) collate(column, usual);
  while (byDefault.remaining > 0) collate(nth(columns, byDefault.lenenc()), byDefault.lenenc());
};

const MAX_LABELS = 0xffff;

const readLabels = (columns: readonly ColumnDraft[], field: ByteReader): void => {
  for (const column of columns) {
    const count = field.lenenc();
    if (count > MAX_LABELS) throw new ProtocolError(`${count} members are too many for an enum or set`);
    const labels = Array.from({ length: count }, () => {
      const bytes = field.lenencBytes();
      return decodeText(bytes, column.charset === "binary" && isAscii(bytes) ? "ascii" : column.charset);
    });
    if (labels.every((label) => label !== undefined)) column.labels = labels;
  }
};

const readKey = (columns: readonly ColumnDraft[], field: ByteReader, withPrefixes: boolean): number[] => {
  const key: number[] = [];
  while (field.remaining > 0) {
    if (key.push(nth(columns, field.lenenc()).index) > columns.length) {
      throw new ProtocolError("the primary key has more columns than the table");
    }
    if (withPrefixes) field.lenenc();
  }
  return key;
};

/** Fills in `columns` and returns the primary key's column indexes, if logged. Unknown fields are passed over. */
export const readOptionalMetadata = (
  reader: ByteReader,
  columns: readonly ColumnDraft[],
  flavour: FlavourName,
): number[] | undefined => {
  if (reader.remaining === 0) return undefined;
  const fields = new Map<number, ByteReader>();
  while (reader.remaining > 0) fields.set(reader.u8(), new ByteReader(reader.lenencBytes()));
  const ofType = (...types: readonly ColumnType[]): ColumnDraft[] => columns.filter(({ type }) => types.includes(type));
  const read = <A>(code: number, use: (field: ByteReader) => A): A | undefined => {
    const field = fields.get(code);
    return field && use(field);
  };

  read(Field.signedness, (field) => {
    const numeric = ofType(...NUMERIC);
    const isUnsigned = readFlags(field, numeric.length);
    for (const [index, column] of numeric.entries()) column.unsigned = isUnsigned(index);
  });
  read(Field.visibility, (field) => {
    const isVisible = readFlags(field, columns.length);
    for (const column of columns) column.invisible = !isVisible(column.index);
  });
  read(Field.names, (field) => {
    for (const column of columns) column.name = field.text(field.lenenc());
  });
  read(Field.geometryTypes, (field) => {
    for (const column of ofType("geometry")) column.geometryType = GEOMETRY_TYPES[field.lenenc()];
  });
  read(Field.dimensions, (field) => {
    for (const column of ofType("vector")) column.dimensions = field.lenenc();
  });
  readCollations(ofType(...COLLATED[flavour]), fields.get(Field.collations), fields.get(Field.defaultCollation));
  readCollations(ofType("enum", "set"), fields.get(Field.labelCollations), fields.get(Field.defaultLabelCollation));
  read(Field.enumLabels, (field) => readLabels(ofType("enum"), field));
  read(Field.setLabels, (field) => readLabels(ofType("set"), field));
  return (
    read(Field.primaryKey, (field) => readKey(columns, field, false)) ??
    read(Field.primaryKeyWithPrefixes, (field) => readKey(columns, field, true))
  );
};
