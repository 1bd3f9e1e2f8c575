export { ChangeEncoder, type EventSource } from "./changes.ts";
export type { FormatOptions } from "./options.ts";
export { isSystemDatabase, type TableEncoder, TableEncoders } from "./tables.ts";
