export type * from "./changes.ts";
export * from "./errors.ts";
export * from "./feed-plugin.ts";
export * from "./source-plugin.ts";
export * from "./statements.ts";
