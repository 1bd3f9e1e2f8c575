/** `binrelay/plugin`: all that it takes to write and test a plugin. */

export * from "@binrelay/plugins/api";
export { type ChainResult, type ChainRun, runChain } from "@binrelay/relay/chain";
/** So that a plugin needs no dependency but this one. */
export { Effect, Schema } from "./whole/effect.ts";
