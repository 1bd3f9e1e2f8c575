export { compareCommand } from "./compare.ts";
export { seedCommand } from "./seed.ts";
