export * from "./built-ins.ts";
export * from "./check-order.ts";
export { matches, parseNames } from "./names/index.ts";
