export type { Acceptance, Proposal } from "./accept.ts";
export { readGaleraNode } from "./galera.ts";
export { findGaps, findUnreadable, type Hazard } from "./hazards.ts";
export { describeSource, isWritable } from "./inspect.ts";
export { makeSource, type Source } from "./source.ts";
