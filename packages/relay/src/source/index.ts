export { makeSource, type Source } from "./source.ts";
