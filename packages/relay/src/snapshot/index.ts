export { type ChainCopy, NO_CHAIN } from "./chain.ts";
export { compare, type TableVerdict } from "./compare.ts";
export { SnapshotError } from "./errors.ts";
export type { OriginOptions } from "./origin.ts";
export type { Reporter } from "./progress.ts";
export { seedScript, seedServer } from "./seed.ts";
export type { FilePosition, ServedLog, SourcePoint } from "./served-log.ts";
export type { Endpoint } from "./session.ts";
export type { RelayLogin } from "./statements.ts";
