/** Collects the rows of a result set into the bodies of Write_rows events. */

import { ByteReader, ByteWriter } from "../../bytes.ts";
import { bitmapLength, encodeBitmap } from "./bitmap.ts";
import type { EncodedRows } from "./encode-rows.ts";
import { EXTRA_LENGTH_WIDTH, plainRowsType, RowsFlag } from "./rows-event.ts";
import { type ValueWriter, valueWriter } from "./selected-values.ts";
import { TABLE_ID_LENGTH, type TableMap } from "./table-map.ts";

const NULL_VALUE = 0xfb;

/** Tables are copied in any order, so a row may come before the one that it refers to. */
const FLAGS = RowsFlag.endOfStatement | RowsFlag.noForeignKeyChecks;

export class SelectedRows {
  /** How many rows the next event holds so far. */
  count = 0;
  private readonly out = new ByteWriter();
  private readonly headLength: number;
  private readonly writers: readonly ValueWriter[];

  constructor(
    { tableId, columns }: TableMap,
    private readonly version: 1 | 2,
  ) {
    this.writers = columns.map(valueWriter);
    this.out.uint(tableId, TABLE_ID_LENGTH).u16(FLAGS);
    if (version === 2) this.out.u16(EXTRA_LENGTH_WIDTH);
    this.out.lenenc(columns.length).bytes(
      encodeBitmap(
        columns.map(() => true),
        true,
      ),
    );
    this.headLength = this.out.length;
  }

  get bytes(): number {
    return this.out.length;
  }

  /** Takes one row of the text protocol, selected as `valueWriter` says. Throws a `ProtocolError` if it is cut short. */
  add(packet: Buffer, from: number, to: number): void {
    const { out, writers } = this;
    const reader = new ByteReader(packet, from, to);
    const nulls = out.reserve(bitmapLength(writers.length));
    for (let at = nulls; at < out.length; at++) out.buffer[at] = 0xff;
    for (let index = 0; index < writers.length; index++) {
      if (packet[reader.offset] === NULL_VALUE) {
        reader.skip(1);
        continue;
      }
      const byte = nulls + (index >> 3);
      out.buffer[byte] = (out.buffer[byte] as number) ^ (1 << (index & 7));
      const start = reader.skip(reader.lenenc());
      (writers[index] as ValueWriter)(packet, start, reader.offset, out);
    }
    this.count++;
  }

  /** The event with the rows so far, as a view that is valid until the next `add`. */
  take(): EncodedRows {
    const body = this.out.finish();
    this.out.length = this.headLength;
    this.count = 0;
    return { type: plainRowsType("insert", this.version), body };
  }
}
