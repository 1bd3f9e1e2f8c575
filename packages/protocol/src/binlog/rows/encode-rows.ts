/** Writes rows back into rows events. Cells are copied as stored, so rows that are unchanged give the same bytes. */

import { ByteWriter, ProtocolError } from "../../bytes.ts";
import { EventType } from "../event.ts";
import { encodeBitmap, hasBit } from "./bitmap.ts";
import { writeCell } from "./cell.ts";
import { type Column, columnLabel } from "./column.ts";
import { jsonColumns, PARTIAL_JSON, type Row, type RowImage, RowReader } from "./decode-rows.ts";
import { EXTRA_LENGTH_WIDTH, plainRowsType, type RowOperation, type RowsEvent, RowsFlag } from "./rows-event.ts";
import { TABLE_ID_LENGTH, type TableMap } from "./table-map.ts";

export interface EncodedRows {
  readonly type: number;
  readonly body: Buffer;
}

type Run = [Row, ...Row[]];

const operationOfRow = ({ before, after }: Row): RowOperation => {
  if (!before && !after) throw new ProtocolError("a row needs a before image, an after image or both");
  return before && after ? "update" : after ? "insert" : "delete";
};

const sameColumns = (a: RowImage | undefined, b: RowImage | undefined): boolean =>
  a && b ? a.length === b.length && a.every((cell, index) => !cell === !b[index]) : a === b;

/** The rows of one event share an operation and a set of columns. */
const runsOf = (rows: readonly Row[]): Run[] => {
  const runs: Run[] = [];
  for (const row of rows) {
    const run = runs.at(-1);
    if (run && sameColumns(run[0].before, row.before) && sameColumns(run[0].after, row.after)) run.push(row);
    else runs.push([row]);
  }
  return runs;
};

const columnBitmap = (image: RowImage, table: TableMap, original: Buffer | undefined): Buffer => {
  if (image.length !== table.columns.length) {
    throw new ProtocolError(`a row of ${image.length} columns does not fit a table of ${table.columns.length}`);
  }
  const present = table.columns.map(({ index }) => image[index] !== undefined);
  return original && present.every((bit, index) => bit === hasBit(original, index))
    ? original
    : encodeBitmap(present, false);
};

const sameStorage = (a: Column, b: Column): boolean =>
  a === b ||
  (a.type === b.type &&
    a.length === b.length &&
    a.scale === b.scale &&
    a.oldFormat === b.oldFormat &&
    a.compressed === b.compressed);

const writeImage = (writer: ByteWriter, image: RowImage, table: TableMap, spare: boolean, edits: boolean): void => {
  const nulls: boolean[] = [];
  for (const column of table.columns) {
    const cell = image[column.index];
    if (!cell) continue;
    if (!sameStorage(cell.column, column)) {
      throw new ProtocolError(`column ${columnLabel(column)} was given a cell made for another type`);
    }
    if (cell.partial && !edits) {
      throw new ProtocolError(
        `column ${columnLabel(column)} holds JSON edits, which only an update's after image can; ` +
          "set binlog_row_value_options='' on the source",
      );
    }
    nulls.push(cell.bytes === null);
  }
  writer.bytes(encodeBitmap(nulls, spare));
  for (const cell of image) if (cell) writeCell(writer, cell);
};

const writeEdited = (writer: ByteWriter, after: RowImage, table: TableMap): void => {
  const edited = jsonColumns(table).map(({ index }) => after[index]?.partial ?? false);
  if (edited.includes(true)) writer.lenenc(PARTIAL_JSON).bytes(encodeBitmap(edited, false));
  else writer.lenenc(0);
};

const encodeRun = (like: RowsEvent, table: TableMap, run: Run, flags: number, spare: boolean): EncodedRows => {
  const [first] = run;
  const operation = operationOfRow(first);
  const converted = operation !== like.operation;
  if (converted && operation === "insert" && first.after?.includes(undefined)) {
    throw new ProtocolError(
      "a row that lacks columns cannot become an insert; set binlog_row_image=FULL on the source",
    );
  }
  const partial = operation === "update" && like.partial;
  const writer = new ByteWriter(like.data.length + 64).uint(like.tableId, TABLE_ID_LENGTH).u16(flags);
  // The layout of the partition ids in the extra data depends on the operation. Replicas do not need them.
  const extra = converted ? Buffer.alloc(0) : like.extra;
  if (like.version === 2) writer.u16(EXTRA_LENGTH_WIDTH + extra.length).bytes(extra);
  writer.lenenc(table.columns.length);
  if (first.before) writer.bytes(columnBitmap(first.before, table, like.beforeColumns));
  if (first.after) writer.bytes(columnBitmap(first.after, table, like.afterColumns));
  for (const { before, after } of run) {
    if (before) writeImage(writer, before, table, spare, false);
    if (after && partial) writeEdited(writer, after, table);
    if (after) writeImage(writer, after, table, spare, partial);
  }
  return {
    type: partial ? EventType.PartialUpdateRows : plainRowsType(operation, like.version),
    body: writer.finish(),
  };
};

/**
 * Uncompressed events that stand in for `like`, with its table id, version and flags. Each row's images decide its
 * operation, so there is one event for each run of similar rows, and none for no rows. Only the last ends the statement.
 */
export const encodeRows = (like: RowsEvent, table: TableMap, rows: readonly Row[]): EncodedRows[] => {
  const original = new RowReader(like, table);
  original.next();
  return runsOf(rows).map((run, index, runs) => {
    const flags = index === runs.length - 1 ? like.flags : like.flags & ~RowsFlag.endOfStatement;
    return encodeRun(like, table, run, flags, original.spareBits ?? true);
  });
};
