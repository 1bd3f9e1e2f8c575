/** A table's rows and keys as JSON. What is the same for each row is worked out once for each Table_map. */

import { ByteReader, ProtocolError } from "@binrelay/protocol";
import type { FlavourName } from "@binrelay/protocol/binlog";
import {
  bitmapLength,
  type Column,
  decodeTableMap,
  decodeTableName,
  decompressPart,
  hasBit,
  type RowsEvent,
  readTableId,
  skipCell,
  type TableMap,
} from "@binrelay/protocol/rows";
import { byValue, type CellEncoder, cellEncoder, RowData } from "./cells.ts";
import type { FormatOptions } from "./options.ts";
import { RowBudget } from "./row-budget.ts";
import { encodeBoolean, valueEncoder } from "./values.ts";

interface Field {
  readonly column: Column;
  /** The name and colon, after a comma unless it is the first. Undefined for a column that is left out. */
  readonly opening: string | undefined;
  /** Undefined if it is left out, and no part of the key. */
  readonly encode: CellEncoder | undefined;
}

/** One image of a row, as JSON. */
export interface EncodedRow {
  readonly row: string;
  readonly key: string | null;
}

export interface RowTaker {
  take(before: EncodedRow | undefined, after: EncodedRow | undefined): void;
  /** In place of `take`, for a change of over `MAX_ROW_LENGTH` characters. */
  tooLarge(stored: Buffer): void;
}

/** Goes on with the rows of an event, if any are left. The records made so far can be written first. */
export type Rest = (() => Rest) | undefined;

const MAX_CACHED_TABLES = 4096;
/** A byte of a row can become hundreds of characters, so a larger event is taken in slices of this size. */
const SLICE_BYTES = 16 << 10;
/** Cells up to this size are too small to matter to a `RowBudget`. */
const UNCOUNTED_BYTES = 16;

/** Debezium leaves out the server's own tables. */
export const isSystemDatabase = (name: string): boolean =>
  /^(mysql|sys|information_schema|performance_schema)$/i.test(name);

/** MariaDB logs the hash behind a long unique key as a column. */
const isInternal = ({ name = "", type }: Column): boolean => type === "integer" && /^DB_ROW_HASH_\d+$/.test(name);

const patternOf = (glob: string): RegExp =>
  new RegExp(`^${glob.replace(/[^\w*]/g, "\\$&").replaceAll("*", ".*")}$`, "is");

const openingOf = ({ name }: Column, place: number): string => `${place === 0 ? "{" : ","}${JSON.stringify(name)}:`;

const isWhole = (bitmap: Buffer, columns: number): boolean => {
  for (let index = 0; index < columns; index++) if (!hasBit(bitmap, index)) return false;
  return true;
};

/** Throws a `ProtocolError` for what Debezium's format cannot be made of. */
export class TableEncoder {
  private readonly fields: ReadonlyArray<Field>;
  private readonly keyFields: ReadonlyArray<{ readonly index: number; readonly opening: string }>;
  /** The JSON of each cell of the image that is being read. */
  private readonly cells: Array<string> = [];
  private readonly inflates: boolean;

  constructor(
    readonly map: TableMap,
    options: FormatOptions,
  ) {
    const { database, table, columns, primaryKey = [] } = map;
    if (columns.some(({ name }) => name === undefined)) {
      throw new ProtocolError(
        "its columns have no names in the binlog; set binlog_row_metadata=FULL on the source, " +
          "and pass over what it logged until then with --from current",
      );
    }
    const listedIn = (globs: ReadonlyArray<string>): ((column: Column) => boolean) => {
      const patterns = globs.map(patternOf);
      return ({ name }) => patterns.some((pattern) => pattern.test(`${database}.${table}.${name}`));
    };
    const [isBoolean, isOmitted] = [listedIn(options.booleans), listedIn(options.omit)];
    const shown = columns.filter((column) => !isInternal(column) && !isOmitted(column));
    const encoderOf = (column: Column): CellEncoder =>
      column.type === "integer" && column.length === 1 && isBoolean(column)
        ? byValue(column, encodeBoolean)
        : cellEncoder(column, valueEncoder(column, options));
    this.fields = columns.map((column) => {
      const place = shown.indexOf(column);
      const isNeeded = place >= 0 || primaryKey.includes(column.index);
      return {
        column,
        opening: place < 0 ? undefined : openingOf(column, place),
        encode: isNeeded ? encoderOf(column) : undefined,
      };
    });
    this.inflates = columns.some(({ compressed }) => compressed);
    this.keyFields = primaryKey.map((index, place) => ({ index, opening: openingOf(columns[index] as Column, place) }));
  }

  read(event: RowsEvent, taker: RowTaker): Rest {
    const { columnCount, beforeColumns, afterColumns } = event;
    if (columnCount !== this.fields.length || columnCount === 0) {
      throw new ProtocolError(`rows of ${columnCount} columns follow a Table_map of ${this.fields.length}`);
    }
    const beforeFields = beforeColumns && this.fieldsIn(beforeColumns);
    const afterFields = afterColumns && this.fieldsIn(afterColumns);
    const data = new RowData(event.compressed ? decompressPart(event.data) : event.data);
    const reader = new ByteReader(data.bytes);
    const mayBeLarge = this.inflates || data.bytes.length > SLICE_BYTES;
    const readSlice = (): Rest => {
      for (const end = reader.offset + SLICE_BYTES; reader.remaining > 0 && reader.offset < end; ) {
        const start = reader.offset;
        const budget = mayBeLarge ? new RowBudget() : undefined;
        const before = beforeFields && this.image(beforeFields, data, reader, budget);
        if (event.partial) this.refuseEdits(reader);
        const after = afterFields && this.image(afterFields, data, reader, budget);
        if (budget?.isExceeded) taker.tooLarge(data.bytes.subarray(start, reader.offset));
        else taker.take(before, after);
      }
      this.cells.length = 0;
      return reader.remaining > 0 ? readSlice : undefined;
    };
    return readSlice();
  }

  /** Some releases of MariaDB leave generated columns out of updates and deletes, whatever binlog_row_image is. */
  private fieldsIn(bitmap: Buffer): ReadonlyArray<Field> {
    const { fields } = this;
    if (isWhole(bitmap, fields.length)) return fields;
    const lacking = fields.find(({ column, encode }) => encode && !hasBit(bitmap, column.index));
    const present = fields.filter(({ column }) => hasBit(bitmap, column.index));
    if (lacking === undefined && present.length > 0) return present;
    throw new ProtocolError(
      `its rows lack ${lacking ? `column ${lacking.column.name}` : "all columns"}; set binlog_row_image=FULL on the ` +
        "source, or if the column is generated, list it in the stream's omit",
    );
  }

  /** Of no use once `budget` is exceeded. */
  private image(
    fields: ReadonlyArray<Field>,
    data: RowData,
    reader: ByteReader,
    budget: RowBudget | undefined,
  ): EncodedRow {
    const { cells } = this;
    const nulls = reader.skip(bitmapLength(fields.length));
    let row = "";
    let place = 0;
    for (const { column, opening, encode } of fields) {
      let cell = "null";
      if (!hasBit(data.bytes, place++, nulls)) {
        const from = skipCell(reader, column);
        if (encode === undefined) continue;
        const to = reader.offset;
        const fits = !budget || to - from <= UNCOUNTED_BYTES || budget.admits(column, data.bytes.subarray(from, to));
        if (fits) cell = encode(data, from, to);
      }
      cells[column.index] = cell;
      if (opening !== undefined) row += opening + cell;
    }
    let key = "";
    for (const { index, opening } of this.keyFields) key += opening + cells[index];
    return { row: `${row || "{"}}`, key: key === "" ? null : `${key}}` };
  }

  /** Before its after image, a partial update says which JSON columns hold edits in place of a document. */
  private refuseEdits(reader: ByteReader): void {
    if (reader.lenenc() === 0) return;
    const documents = this.map.columns.filter(({ type }) => type === "json");
    const edited = reader.bytes(bitmapLength(documents.length));
    if (!documents.some((_, index) => hasBit(edited, index))) return;
    throw new ProtocolError("a JSON document is logged as edits; set binlog_row_value_options='' on the source");
  }
}

/** A table as one Table_map describes it. */
export interface MappedTable {
  readonly database: string;
  readonly table: string;
  readonly isSystem: boolean;
  /** Made when first asked for: a statement may map a table and change none of its rows. */
  encoder(): TableEncoder;
}

export class TableEncoders {
  private readonly cached = new Map<number, { readonly body: Buffer; readonly mapped: MappedTable }>();

  constructor(private readonly options: FormatOptions) {}

  /** `view` is the body of a Table_map. It is not kept. */
  of(view: Buffer, flavour: FlavourName): MappedTable {
    const id = readTableId(view);
    const known = this.cached.get(id);
    if (known?.body.equals(view)) return known.mapped;
    const body = Buffer.from(view);
    const { database, table } = decodeTableName(body);
    let made: TableEncoder | undefined;
    const encoder = (): TableEncoder => (made ??= new TableEncoder(decodeTableMap(body, flavour), this.options));
    const mapped = { database, table, isSystem: isSystemDatabase(database), encoder };
    if (this.cached.size >= MAX_CACHED_TABLES) this.cached.clear();
    this.cached.set(id, { body, mapped });
    return mapped;
  }
}
