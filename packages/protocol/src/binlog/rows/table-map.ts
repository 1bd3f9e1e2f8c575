/** The Table_map event, which gives a table the id that the rows events after it use. */

import { ByteReader, ByteWriter, ProtocolError } from "../../bytes.ts";
import type { FlavourName } from "../flavour.ts";
import { bitmapLength, hasBit } from "./bitmap.ts";
import { type Column, readShape } from "./column.ts";
import { type ColumnDraft, readOptionalMetadata } from "./optional-metadata.ts";

export interface TableName {
  readonly tableId: number;
  readonly database: string;
  readonly table: string;
}

export interface TableMap extends TableName {
  readonly flags: number;
  readonly columns: readonly Column[];
  /** Indexes into `columns`. Logged only with `binlog_row_metadata=FULL`. */
  readonly primaryKey?: readonly number[];
}

export const TABLE_ID_LENGTH = 6;
const NAMES_OFFSET = TABLE_ID_LENGTH + 2;

/** The servers allow 4,096 columns, and add hidden ones for indexes and versioning. */
const MAX_COLUMNS = 8192;

/** MySQL 8 reads a name's length as a packed integer and the others as a byte. They agree up to here. */
const MAX_NAME_BYTES = 250;

/** The table id that starts the body of a Table_map or rows event. */
export const readTableId = (body: Buffer): number => new ByteReader(body).uint(TABLE_ID_LENGTH);

export const readColumnCount = (reader: ByteReader): number => {
  const count = reader.lenenc();
  if (count > MAX_COLUMNS) throw new ProtocolError(`${count} columns are over the limit of ${MAX_COLUMNS}`);
  return count;
};

const readName = (reader: ByteReader): string => {
  const name = reader.text(reader.u8());
  if (reader.u8() !== 0) throw new ProtocolError("a name in a Table_map does not end where its length says");
  return name;
};

export const writeName = (writer: ByteWriter, name: string): void => {
  const length = Buffer.byteLength(name);
  if (length > MAX_NAME_BYTES || name.includes("\0")) {
    throw new ProtocolError(`a database or table name must have at most ${MAX_NAME_BYTES} bytes, and no NUL`);
  }
  writer.u8(length).terminated(name);
};

const readHead = (reader: ByteReader): TableName & { readonly flags: number } => ({
  tableId: reader.uint(TABLE_ID_LENGTH),
  flags: reader.u16(),
  database: readName(reader),
  table: readName(reader),
});

/** Reads no further than the names, so it also works for a table with a column type that is unknown here. */
export const decodeTableName = (body: Buffer): TableName => readHead(new ByteReader(body));

export const decodeTableMap = (body: Buffer, flavour: FlavourName): TableMap => {
  const reader = new ByteReader(body);
  const head = readHead(reader);
  const codes = reader.bytes(readColumnCount(reader));
  const metadata = new ByteReader(reader.lenencBytes());
  const nullable = reader.bytes(bitmapLength(codes.length));
  const columns: ColumnDraft[] = [];
  for (const code of codes) {
    const index = columns.length;
    columns.push({ index, nullable: hasBit(nullable, index), ...readShape(code, metadata, flavour) });
  }
  if (metadata.remaining > 0) throw new ProtocolError("a Table_map has more type metadata than its columns use");
  return { ...head, columns, primaryKey: readOptionalMetadata(reader, columns, flavour) };
};

/** A copy of a Table_map's body that differs only in its names. */
export const renameTableMap = (body: Buffer, database: string, table: string): Buffer => {
  const reader = new ByteReader(body);
  readHead(reader);
  const writer = new ByteWriter(body.length + database.length + table.length).bytes(body.subarray(0, NAMES_OFFSET));
  writeName(writer, database);
  writeName(writer, table);
  return writer.bytes(reader.rest()).finish();
};
