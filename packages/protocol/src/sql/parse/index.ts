export { readBody } from "./body.ts";
export { readStatement } from "./dispatch.ts";
export { Reader } from "./reader.ts";
