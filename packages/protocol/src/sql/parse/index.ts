export { readBody } from "./body.ts";
export { Cursor, words } from "./cursor.ts";
export { readStatement } from "./dispatch.ts";
export { Reader } from "./reader.ts";
