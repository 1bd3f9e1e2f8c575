export { bitmapLength, hasBit } from "./bitmap.ts";
export { Cell, makeCell, skipCell } from "./cell.ts";
export { decodeText, encodeText, maxCharacterBytes } from "./charsets.ts";
export { charsetOfCollation } from "./collations.ts";
export { type Column, type ColumnType, columnLabel } from "./column.ts";
export { compressPart, decompressPart } from "./compression.ts";
export { decodeDecimal } from "./decimal.ts";
export { decodeRows, type Row, type RowImage, readRows } from "./decode-rows.ts";
export { type EncodedRows, encodeRows } from "./encode-rows.ts";
export { encodeTableMap, type RowMetadata } from "./encode-table-map.ts";
export { JsonDocument, JsonEdits } from "./json.ts";
export { shortestFloat } from "./numeric-codecs.ts";
export { type CellReplacers, replaceCells } from "./replace-cells.ts";
export {
  decodeRowsEvent,
  ROWS_FLAGS_OFFSET,
  type RowsEvent,
  RowsFlag,
  rowOperationOf,
} from "./rows-event.ts";
export { SelectedRows } from "./selected-rows.ts";
export {
  decodeTableMap,
  decodeTableName,
  readTableId,
  renameTableMap,
  type TableMap,
  type TableName,
} from "./table-map.ts";
export { AmbiguousInteger, type Value } from "./value.ts";
