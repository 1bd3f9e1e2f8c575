/** Replaces some columns' cells in a rows event. The other cells are only measured, and are copied in runs. */

import { ByteReader, ByteWriter } from "../../bytes.ts";
import { bitmapLength, hasBit } from "./bitmap.ts";
import { Cell, skipCell, writeCell } from "./cell.ts";
import type { Column } from "./column.ts";
import { skipWholeRowsHead } from "./rows-event.ts";
import type { TableMap } from "./table-map.ts";

/** By column index. Each must give a cell of that column, and the same one for the same bytes. */
export type CellReplacers = ReadonlyArray<((cell: Cell) => Cell) | undefined>;

/** The last value that was replaced in a column. Most updates leave it as it is, so the after image has it again. */
interface Replaced {
  readonly from: number;
  readonly to: number;
  readonly cell: Cell;
}

const isSame = (bytes: Buffer, from: number, to: number, earlier: Replaced): boolean => {
  if (to - from !== earlier.to - earlier.from) return false;
  for (let at = from, other = earlier.from; at < to; at++, other++) if (bytes[at] !== bytes[other]) return false;
  return true;
};

/** The body for an event of the same type. Undefined unless the event is uncompressed and its images are whole. */
export const replaceCells = (
  type: number,
  body: Buffer,
  { columns }: TableMap,
  replacers: CellReplacers,
): Buffer | undefined => {
  const reader = new ByteReader(body);
  if (skipWholeRowsHead(type, reader) !== columns.length) return undefined;
  const writer = new ByteWriter(body.length + 64);
  const last: Array<Replaced | undefined> = [];
  let copied = 0;
  const copyUpTo = (end: number): void => {
    const at = writer.reserve(end - copied);
    writer.buffer.set(new Uint8Array(body.buffer, body.byteOffset + copied, end - copied), at);
  };

  while (reader.remaining > 0) {
    const nulls = reader.skip(bitmapLength(columns.length));
    const writtenNulls = writer.length + nulls - copied;
    for (let index = 0; index < columns.length; index++) {
      const column = columns[index] as Column;
      const start = reader.offset;
      const isNull = hasBit(body, index, nulls);
      const from = isNull ? start : skipCell(reader, column);
      const replace = replacers[index];
      if (replace === undefined) continue;
      const [earlier, to] = [last[index], reader.offset];
      const cell =
        !isNull && earlier && isSame(body, from, to, earlier)
          ? earlier.cell
          : replace(new Cell(column, isNull ? null : body.subarray(from, to)));
      if (!isNull) last[index] = { from, to, cell };
      copyUpTo(start);
      copied = to;
      writeCell(writer, cell);
      const nullAt = writtenNulls + (index >> 3);
      if (isNull !== (cell.bytes === null))
        writer.buffer[nullAt] = (writer.buffer[nullAt] as number) ^ (1 << (index & 7));
    }
  }
  copyUpTo(body.length);
  return writer.finish();
};
