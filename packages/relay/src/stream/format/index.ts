export { ChangeEncoder, type EventSource } from "./changes.ts";
export type { FormatOptions } from "./options.ts";
export { isSystemDatabase, type MappedTable, TableEncoders } from "./tables.ts";
