/** Feeds by name, each with an account of the same name. */

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { readFeed } from "../../packages/relay/src/feed/chain/testing/binlogs.ts";
import { eventually, REPL, type Relay } from "../harness/index.ts";

export const login = (feed: string) => ({ user: feed, password: `${feed}-password` });

export const withFeeds = (feeds: Record<string, { plugins: unknown[]; timeout?: string }>) => ({
  feeds,
  users: [
    { name: REPL.user, password: REPL.password },
    ...Object.keys(feeds).map((feed) => ({ name: feed, password: login(feed).password, feed })),
  ],
});

export function feedFiles(relay: Relay, feed: string): Buffer[] {
  const directory = join(relay.dataDir, "feeds", feed);
  const names = readdirSync(directory).filter((name) => /^\w+\.\d{6}$/.test(name));
  return names.sort().map((name) => readFileSync(join(directory, name)));
}

/** Fails unless every file is well formed. */
export const feedTransactions = (relay: Relay, feed: string) => feedFiles(relay, feed).flatMap(readFeed);

/** Waits until the feed has stopped at a transaction. */
export const stopOf = (relay: Relay, feed: string) =>
  eventually(async () => {
    const status = (await relay.status()).feeds.find(({ name }) => name === feed);
    if (!status?.halt?.transaction) throw new Error(`Feed ${feed} is ${status?.state}`);
    return { state: status.state, ...status.halt, gtids: status.log.gtids };
  });
