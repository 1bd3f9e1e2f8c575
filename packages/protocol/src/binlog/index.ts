export * from "./checksum.ts";
export * from "./event.ts";
export * from "./flavour.ts";
export * from "./format.ts";
