/** What every feed needs from the rest of the relay, and how a feed refuses to go on. */

import { Data } from "effect";
import type { Durability, Log, SourceProfile } from "../log/index.ts";

export interface FeedEnvironment {
  readonly dataDir: string;
  readonly durability: Durability;
  readonly mirror: Log;
  readonly profile: () => SourceProfile | undefined;
  /** For the events that a feed makes up. */
  readonly serverId: number;
}

/** Something that only the operator can put right. */
export class FeedError extends Data.TaggedError("FeedError")<{ readonly message: string }> {}
