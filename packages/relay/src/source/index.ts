export { absentSource } from "./absent.ts";
export type { Acceptance, Proposal } from "./accept.ts";
export type { SourceError } from "./errors.ts";
export { readGaleraNode } from "./galera.ts";
export { findGaps, findUnreadable, type Hazard } from "./hazards.ts";
export { describeSource, isWritable } from "./inspect.ts";
export type { SourceSettings } from "./options.ts";
export { Source } from "./source.ts";
