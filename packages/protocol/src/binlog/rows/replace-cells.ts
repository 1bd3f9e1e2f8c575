/** Replaces some columns' cells in a rows event. The other cells are only measured, and are copied in runs. */

import { ByteReader } from "../../bytes.ts";
import { bitmapLength, hasBit } from "./bitmap.ts";
import { Cell, skipStored, storedWidth } from "./cell.ts";
import type { Column } from "./column.ts";
import { skipWholeRowsHead } from "./rows-event.ts";
import type { TableMap } from "./table-map.ts";

/** By column index. Each must give a cell of that column, and the same one for the same bytes. */
export type CellReplacers = ReadonlyArray<((cell: Cell) => Cell) | undefined>;

/** One cell of the event, and what takes its place. */
interface Replacement {
  readonly index: number;
  /** Where the row's bitmap of NULLs starts. */
  readonly nulls: number;
  /** Where the cell starts, where its value does after any length, and where both end. */
  readonly start: number;
  readonly from: number;
  readonly to: number;
  readonly cell: Cell;
  /** Of the new value's length; 0 if it has none. */
  readonly lengthWidth: number;
}

/** Up to this, a loop is quicker than making a view to copy from. */
const SHORT_COPY = 80;

/** By column index, as `storedWidth` gives them. Each is worked out when its column first has a value. */
const knownWidths = new WeakMap<TableMap, Array<number | undefined>>();

const widthsOf = (table: TableMap): Array<number | undefined> => {
  const widths = knownWidths.get(table) ?? [];
  if (widths.length === 0) knownWidths.set(table, widths);
  return widths;
};

const isSame = (bytes: Buffer, from: number, to: number, earlier: Replacement): boolean => {
  if (to - from !== earlier.to - earlier.from) return false;
  for (let at = from, other = earlier.from; at < to; at++, other++) if (bytes[at] !== bytes[other]) return false;
  return true;
};

const findReplacements = (reader: ByteReader, table: TableMap, replacers: CellReplacers): Array<Replacement> => {
  const { buffer: body } = reader;
  const { columns } = table;
  const widths = widthsOf(table);
  const found: Array<Replacement> = [];
  // Most updates leave a replaced value as it is, so the after image has it again.
  const last: Array<Replacement | undefined> = [];
  while (reader.remaining > 0) {
    const nulls = reader.skip(bitmapLength(columns.length));
    for (let index = 0; index < columns.length; index++) {
      const column = columns[index] as Column;
      const start = reader.offset;
      const isNull = hasBit(body, index, nulls);
      let from = start;
      if (!isNull) {
        widths[index] ??= storedWidth(column);
        from = skipStored(reader, widths[index] as number);
      }
      const replace = replacers[index];
      if (replace === undefined) continue;
      const earlier = last[index];
      const to = reader.offset;
      const cell =
        !isNull && earlier && isSame(body, from, to, earlier)
          ? earlier.cell
          : replace(new Cell(column, isNull ? null : body.subarray(from, to)));
      const lengthWidth = cell.bytes === null ? 0 : isNull ? Math.max(0, -storedWidth(column)) : from - start;
      const replacement = { index, nulls, start, from, to, cell, lengthWidth };
      found.push(replacement);
      if (!isNull) last[index] = replacement;
    }
  }
  return found;
};

/** Gives where the copy ends in `target`. */
const copy = (source: Buffer, from: number, to: number, target: Buffer, at: number): number => {
  if (to - from > SHORT_COPY) target.set(new Uint8Array(source.buffer, source.byteOffset + from, to - from), at);
  else for (let index = 0; index < to - from; index++) target[at + index] = source[from + index] as number;
  return at + to - from;
};

const withReplacements = (body: Buffer, replacements: ReadonlyArray<Replacement>): Buffer => {
  let length = body.length;
  for (const { start, to, cell, lengthWidth } of replacements) {
    length += lengthWidth + (cell.bytes?.length ?? 0) - (to - start);
  }
  const result = Buffer.allocUnsafe(length);
  let copied = 0;
  let at = 0;
  let writtenNulls = 0;
  for (const { index, nulls, start, to, cell, lengthWidth } of replacements) {
    if (nulls >= copied) writtenNulls = at + nulls - copied;
    at = copy(body, copied, start, result, at);
    copied = to;
    const { bytes } = cell;
    if (bytes !== null) {
      if (lengthWidth > 0) at = result.writeUIntLE(bytes.length, at, lengthWidth);
      at = copy(bytes, 0, bytes.length, result, at);
    }
    const nullAt = writtenNulls + (index >> 3);
    if (hasBit(body, index, nulls) !== (bytes === null)) {
      result[nullAt] = (result[nullAt] as number) ^ (1 << (index & 7));
    }
  }
  copy(body, copied, body.length, result, at);
  return result;
};

/** The body for an event of the same type. Undefined unless the event is uncompressed and its images are whole. */
export const replaceCells = (
  type: number,
  body: Buffer,
  table: TableMap,
  replacers: CellReplacers,
): Buffer | undefined => {
  const reader = new ByteReader(body);
  if (skipWholeRowsHead(type, reader) !== table.columns.length) return undefined;
  return withReplacements(body, findReplacements(reader, table, replacers));
};
