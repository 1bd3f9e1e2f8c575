import type { feedJob } from "./thread.ts";

export {
  type Chain,
  ChainError,
  checkChain,
  emptiedXaIn,
  encodeFileEnd,
  encodeFileHead,
  makeChain,
  makeTranscoder,
  type Storage,
  type StoredState,
  shownSql,
} from "./chain/index.ts";
export type { Order } from "./decisions.ts";
export { FeedError, type SourceProgress } from "./environment.ts";
export { Feeds } from "./feeds.ts";
export { awaitLevel } from "./level.ts";
export type { FeedSettings } from "./options.ts";
export { readChainState } from "./state.ts";

export const loadFeedJob = async (): Promise<typeof feedJob> => (await import("./thread.ts")).feedJob;
