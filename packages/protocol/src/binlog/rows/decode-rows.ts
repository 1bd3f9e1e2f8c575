/** Splits the data of a rows event into rows, images and cells. */

import { ByteReader, ProtocolError } from "../../bytes.ts";
import { bitmapLength, hasBit } from "./bitmap.ts";
import { Cell, readCell } from "./cell.ts";
import type { Column } from "./column.ts";
import { decompressPart } from "./compression.ts";
import type { RowsEvent } from "./rows-event.ts";
import type { TableMap } from "./table-map.ts";

/** A cell for each of the table's columns; undefined for one that `binlog_row_image` left out. */
export type RowImage = readonly (Cell | undefined)[];

/** An insert has only `after`, a delete only `before`, an update both. */
export interface Row {
  readonly before?: RowImage;
  readonly after?: RowImage;
}

/** The bit in a partial update's value options that announces a bitmap of edited JSON columns. */
export const PARTIAL_JSON = 1;

/** Rows times columns, for one event held in memory. A NULL or absent column takes far more room here than there. */
const MAX_CELLS = 2 ** 23;

export const jsonColumns = (table: TableMap): Column[] => table.columns.filter(({ type }) => type === "json");

const readEdited = (reader: ByteReader, table: TableMap): Column[] => {
  const options = reader.lenenc();
  if (options > PARTIAL_JSON) throw new ProtocolError(`unknown value options ${options} in a partial update`);
  if (options === 0) return [];
  const columns = jsonColumns(table);
  const edited = reader.bytes(bitmapLength(columns.length));
  return columns.filter((_, index) => hasBit(edited, index));
};

/** A cursor over the rows of one event. */
export class RowReader {
  /** What the server put in the unused bits of its NULL bitmaps, once one has been met. */
  spareBits: boolean | undefined;
  readonly #reader: ByteReader;
  readonly #before: readonly Column[] | undefined;
  readonly #after: readonly Column[] | undefined;
  #started = false;

  constructor(
    private readonly event: RowsEvent,
    private readonly table: TableMap,
  ) {
    if (event.columnCount !== table.columns.length) {
      throw new ProtocolError(`rows of ${event.columnCount} columns follow a Table_map of ${table.columns.length}`);
    }
    const present = (bitmap: Buffer | undefined): Column[] | undefined =>
      bitmap && table.columns.filter(({ index }) => hasBit(bitmap, index));
    this.#before = present(event.beforeColumns);
    this.#after = present(event.afterColumns);
    this.#reader = new ByteReader(event.compressed ? decompressPart(event.data) : event.data);
  }

  next(): Row | undefined {
    const reader = this.#reader;
    // With minimal images, an insert of nothing but defaults is a row of no bytes.
    const isEmptyInsert = !this.#started && !this.#before && this.#after?.length === 0;
    this.#started = true;
    if (reader.remaining === 0) return isEmptyInsert ? { after: this.#image([]) } : undefined;
    const start = reader.offset;
    const before = this.#before && this.#image(this.#before);
    const edited = this.event.partial ? readEdited(reader, this.table) : undefined;
    const after = this.#after && this.#image(this.#after, edited);
    if (reader.offset === start) throw new ProtocolError("a rows event has data but names no columns");
    return before && after ? { before, after } : before ? { before } : { after };
  }

  #image(columns: readonly Column[], edited?: readonly Column[]): RowImage {
    const reader = this.#reader;
    const nulls = reader.skip(bitmapLength(columns.length));
    if (columns.length % 8 !== 0) this.spareBits ??= hasBit(reader.buffer, columns.length, nulls);
    const image = new Array<Cell | undefined>(this.table.columns.length).fill(undefined);
    let position = 0;
    for (const column of columns) {
      image[column.index] = hasBit(reader.buffer, position++, nulls)
        ? new Cell(column, null)
        : readCell(reader, column, edited?.includes(column) ?? false);
    }
    return image;
  }
}

/** The rows one at a time, for an event of any size. */
export function* readRows(event: RowsEvent, table: TableMap): Generator<Row, void> {
  const reader = new RowReader(event, table);
  for (let row = reader.next(); row; row = reader.next()) yield row;
}

/** All the rows at once. Cells are views of the event's bytes. */
export const decodeRows = (event: RowsEvent, table: TableMap): Row[] => {
  const reader = new RowReader(event, table);
  const rows: Row[] = [];
  for (let row = reader.next(); row; row = reader.next()) {
    if (rows.push(row) * table.columns.length > MAX_CELLS) {
      throw new ProtocolError(`a rows event has over ${MAX_CELLS} cells; lower the source's binlog_row_event_max_size`);
    }
  }
  return rows;
};
