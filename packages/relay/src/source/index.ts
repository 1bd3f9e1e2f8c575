export { type Candidate, inspectSource } from "./inspect.ts";
export { makeSource, type Source } from "./source.ts";
