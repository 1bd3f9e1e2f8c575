export type { RewriteOptions } from "./options.ts";
export { makeRenames } from "./renames.ts";
export { rewrite } from "./rewrite.ts";
