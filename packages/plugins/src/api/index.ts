export * from "./errors.ts";
export * from "./source-plugin.ts";
