export {
  AmbiguousInteger,
  type Cell,
  type Column,
  charsetOfCollation,
  decodeText,
  encodeText,
  JsonDocument,
  JsonEdits,
  makeCell,
  type Row,
  type RowImage,
  type TableMap,
  type Value,
} from "@binrelay/protocol/rows";
export type * from "./changes.ts";
export type * from "./check.ts";
export type * from "./context.ts";
export * from "./errors.ts";
export * from "./feed-plugin.ts";
export * from "./sink-plugin.ts";
export * from "./source-plugin.ts";
export type { PluginState } from "./state.ts";
export * from "./statements.ts";
export { Timeout } from "./timeout.ts";
