export { type Alteration, type Definition, readAlterations, readTableBody } from "./definitions.ts";
export { type Flow, nameForIndex, readFlows, readTriggerSteps } from "./flows.ts";
export type { DeclaredType } from "./types.ts";
export { flatten, namesIn, readWords, type Word, wordsOf } from "./words.ts";
