export * from "./built-ins.ts";
export * from "./chain/index.ts";
export * from "./check-order.ts";
export * from "./configured.ts";
export { matches, parseNames } from "./names/index.ts";
export * from "./units/index.ts";
