export * from "./configured.ts";
