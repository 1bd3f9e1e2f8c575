export { type Feeds, makeFeeds } from "./feeds.ts";
