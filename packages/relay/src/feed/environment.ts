/** What every feed needs from the rest of the relay, and how a feed refuses to go on. */

import { join } from "node:path";
import { Data, type Effect } from "effect";
import type { Durability, Log, SourceProfile } from "../log/index.ts";
import type { Threads } from "../threads/index.ts";

/** Times are on `performance.now()`'s clock. */
export interface SourceProgress {
  isStreaming(): boolean;
  /** The mirror holds all that the source had at this time. */
  levelAt(): number;
  /** Likewise of the database server above all relays, taking its last heartbeat on trust. It may ask the source. */
  readonly originLevelAt: Effect.Effect<number>;
}

export interface FeedEnvironment {
  readonly dataDir: string;
  readonly durability: Durability;
  readonly mirror: Log;
  readonly profile: () => SourceProfile | undefined;
  readonly source: SourceProgress;
  /** Without them, every feed runs in the caller's thread. */
  readonly threads?: Threads["Service"];
  /** For the events that a feed makes up. */
  readonly serverId: number;
}

export const feedDirectory = ({ dataDir }: Pick<FeedEnvironment, "dataDir">, feed: string): string =>
  join(dataDir, "feeds", feed);

export const REBUILD =
  "to build the feed anew, stop the relay and remove the feed's folder, then seed its replicas again";

/** Something that only the operator can put right. */
export class FeedError extends Data.TaggedError("FeedError")<{
  readonly message: string;
  /** The mirror no longer has what the feed needs next, so the feed has no use for the rest of it. */
  readonly lostPlace?: boolean | undefined;
}> {}
