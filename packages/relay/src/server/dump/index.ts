export { resolvePosition } from "./positions.ts";
export { type DumpStatus, serveDump } from "./serve.ts";
