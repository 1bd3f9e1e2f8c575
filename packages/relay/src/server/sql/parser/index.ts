export { parse } from "./statement.ts";
export type * from "./syntax.ts";
