export { OnAmbiguous, transformWith, type Verdict } from "./verdict.ts";
