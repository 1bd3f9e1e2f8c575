/** `binrelay/protocol`: reading the events, statements and rows of a MariaDB or MySQL binlog. */

export { ProtocolError } from "@binrelay/protocol";
export { EventType } from "@binrelay/protocol/binlog";
export { decodeQuery } from "@binrelay/protocol/events";
export { type BinlogEvent, type ReadOptions, readEvents } from "@binrelay/protocol/reader";
export {
  AmbiguousInteger,
  type Cell,
  type Column,
  decodeRowsEvent,
  decodeTableMap,
  JsonDocument,
  JsonEdits,
  type Row,
  type RowImage,
  readRows,
  rowOperationOf,
  type TableMap,
  type Value,
} from "@binrelay/protocol/rows";
