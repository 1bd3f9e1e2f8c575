export type { Order } from "./decisions.ts";
export { type Feeds, makeFeeds } from "./feeds.ts";
