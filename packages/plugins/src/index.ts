export * from "./built-ins.ts";
export * from "./configured.ts";
