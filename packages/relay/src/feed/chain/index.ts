export { type Chain, makeChain } from "./chain.ts";
export { ChainError, failedIn, type PluginCall } from "./chain-error.ts";
export { type EmptiedXa, emptiedXaIn, emptiedXaWrite } from "./emptied-xa.ts";
export { encodeFileEnd, encodeFileHead } from "./feed-file.ts";
export { checkChain, type PluginNote } from "./notes.ts";
export { type Orders, type Subject, sameSubject } from "./orders.ts";
export { type ChainResult, type ChainRun, runChain } from "./run-chain.ts";
export { applyWrites, type StateRecord, type StateWrite, type StoredState } from "./state.ts";
export { makeTranscoder, type Storage, type Transcoder } from "./transcoder.ts";
