export { type Chain, makeChain } from "./chain.ts";
export { ChainError } from "./chain-error.ts";
export { type EmptiedXa, replayXaNotes } from "./emptied-xa.ts";
export { encodeFileEnd, encodeFileHead } from "./feed-file.ts";
export { type ChainResult, type ChainRun, runChain } from "./run-chain.ts";
export type { Ruling } from "./source-event.ts";
export { makeTranscoder, type Storage } from "./transcoder.ts";
