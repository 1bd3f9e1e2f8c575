export type { Acceptance, Proposal } from "./accept.ts";
export { findGaps, findUnreadable, type Hazard } from "./hazards.ts";
export { isWritable } from "./inspect.ts";
export { makeSource, type Source } from "./source.ts";
