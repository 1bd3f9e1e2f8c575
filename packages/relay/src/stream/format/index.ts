export { ChangeEncoder, type EventSource } from "./changes.ts";
export type { FormatOptions } from "./options.ts";
export { MAX_ROW_LENGTH } from "./row-budget.ts";
export { isSystemDatabase, type MappedTable, type Rest, TableEncoders } from "./tables.ts";
