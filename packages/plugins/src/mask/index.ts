export { mask } from "./mask.ts";
export type { MaskOptions } from "./options.ts";
