export { ChunkCaches } from "./chunk-cache.ts";
export { resolvePosition } from "./positions.ts";
export { type DumpStatus, serveDump } from "./serve.ts";
