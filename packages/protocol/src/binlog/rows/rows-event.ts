/** The head of a rows event, in all its variants. It can be read without the table, and without decompressing. */

import { ByteReader, ProtocolError } from "../../bytes.ts";
import { EventType } from "../event.ts";
import { bitmapLength, hasBit } from "./bitmap.ts";
import { readColumnCount, TABLE_ID_LENGTH } from "./table-map.ts";

export type RowOperation = "insert" | "update" | "delete";

export const RowsFlag = {
  endOfStatement: 0x01,
  noForeignKeyChecks: 0x02,
  relaxedUniqueChecks: 0x04,
  completeRows: 0x08,
} as const;

/** Where the 16 bits of flags are in the body. */
export const ROWS_FLAGS_OFFSET: number = TABLE_ID_LENGTH;

interface Variant {
  readonly operation: RowOperation;
  readonly version: 1 | 2;
  readonly compressed: boolean;
  /** MySQL's Partial_update_rows, whose after images may hold edits to JSON documents. */
  readonly partial: boolean;
}

export interface RowsEvent extends Variant {
  readonly tableId: number;
  readonly flags: number;
  /** Version 2's extra data, such as partition ids. */
  readonly extra: Buffer;
  readonly columnCount: number;
  /** Bitmaps of the columns that each image holds. */
  readonly beforeColumns: Buffer | undefined;
  readonly afterColumns: Buffer | undefined;
  /** The row images as stored, which is compressed if the event is. */
  readonly data: Buffer;
}

/** In the order of their event types. */
const OPERATIONS: readonly RowOperation[] = ["insert", "update", "delete"];

const family = (insertType: number, version: 1 | 2, compressed: boolean): [number, Variant][] =>
  OPERATIONS.map((operation, index) => [insertType + index, { operation, version, compressed, partial: false }]);

const VARIANTS = new Map<number, Variant>([
  ...family(EventType.WriteRowsV1, 1, false),
  ...family(EventType.WriteRows, 2, false),
  ...family(EventType.WriteRowsCompressedV1, 1, true),
  ...family(EventType.WriteRowsCompressed, 2, true),
  [EventType.PartialUpdateRows, { operation: "update", version: 2, compressed: false, partial: true }],
]);

/** Undefined for an event type that holds no rows. */
export const rowOperationOf = (type: number): RowOperation | undefined => VARIANTS.get(type)?.operation;

export const plainRowsType = (operation: RowOperation, version: 1 | 2): number =>
  (version === 1 ? EventType.WriteRowsV1 : EventType.WriteRows) + OPERATIONS.indexOf(operation);

/** The length of the extra data counts its own two bytes. */
export const EXTRA_LENGTH_WIDTH = 2;

/** Moves `reader` to the first row and gives the number of columns, if every image has them all, stored plainly. */
export const skipWholeRowsHead = (type: number, reader: ByteReader): number | undefined => {
  const variant = VARIANTS.get(type);
  if (!variant || variant.compressed || variant.partial) return undefined;
  reader.skip(ROWS_FLAGS_OFFSET + 2);
  if (variant.version === 2) reader.skip(reader.u16() - EXTRA_LENGTH_WIDTH);
  const count = readColumnCount(reader);
  for (let images = variant.operation === "update" ? 2 : 1; images > 0; images--) {
    const present = reader.skip(bitmapLength(count));
    for (let index = 0; index < count; index++) if (!hasBit(reader.buffer, index, present)) return undefined;
  }
  return count > 0 ? count : undefined;
};

export const decodeRowsEvent = (type: number, body: Buffer): RowsEvent => {
  const variant = VARIANTS.get(type);
  if (!variant) throw new ProtocolError(`an event of type ${type} holds no rows`);
  const { operation, version, compressed, partial } = variant;
  const reader = new ByteReader(body);
  const tableId = reader.uint(TABLE_ID_LENGTH);
  const flags = reader.u16();
  const extra = reader.bytes(version === 2 ? reader.u16() - EXTRA_LENGTH_WIDTH : 0);
  const columnCount = readColumnCount(reader);
  const beforeColumns = operation === "insert" ? undefined : reader.bytes(bitmapLength(columnCount));
  const afterColumns = operation === "delete" ? undefined : reader.bytes(bitmapLength(columnCount));
  const data = reader.rest();
  return {
    operation,
    version,
    compressed,
    partial,
    tableId,
    flags,
    extra,
    columnCount,
    beforeColumns,
    afterColumns,
    data,
  };
};
