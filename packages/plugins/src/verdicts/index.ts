export { rowFormatAdvice, TWO_SPELLINGS } from "./advice.ts";
export { type Doubt, OnAmbiguous, transformWith, type Verdict } from "./verdict.ts";
