export { OnAmbiguous, TWO_SPELLINGS, transformWith, type Verdict } from "./verdict.ts";
