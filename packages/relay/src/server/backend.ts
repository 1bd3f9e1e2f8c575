/** What the server needs from the rest of the relay. */

import type { Effect } from "effect";
import type { Log, LogError, Position, PurgeableLog, ReplicaPosition, SourceProfile } from "../log/index.ts";
import type { SourceEndpoint } from "../net/index.ts";
import type { FeedStatus, SourceStatus } from "../status.ts";
import type { Origin } from "./origin.ts";
import type { ReportedAddress } from "./reported-address.ts";

/** The one log that an account reads. */
export interface ServedLog {
  readonly log: PurgeableLog;
  /** For a feed: the mirror, whose positions it accepts as well as its own. */
  readonly origin?: {
    readonly log: Log;
    /** The same point in the feed; undefined if the feed has not got there yet. */
    translate(position: Position): Effect.Effect<Position | undefined, LogError>;
  };
}

export interface Backend {
  readonly serverId: number;
  readonly serverUuid: string;
  /** The source as last seen, kept across restarts; undefined until it has been reached once. */
  profile(): SourceProfile | undefined;
  /** The mirror for undefined. Undefined if there is no such feed. */
  served(feed: string | undefined): ServedLog | undefined;
  sourceStatus(): SourceStatus;
  /** The server that is being streamed from; undefined while there is none. */
  sourceEndpoint(): SourceEndpoint | undefined;
  readonly origin: Origin;
  /**
   * Whether a source that this relay or one above has refused may have the position too, after other transactions than
   * the stored ones. It can take some seconds. Undefined if the comparison failed, and is to be asked for again.
   * `via` has a key for each of the relays below that passed the question on.
   */
  mayBeReused(position: ReplicaPosition, via?: ReadonlyArray<number>): Effect.Effect<boolean | undefined, LogError>;
  address(): ReportedAddress;
  readonly feedStatus: Effect.Effect<ReadonlyArray<FeedStatus>>;
  /** A time, on `performance.now()`'s clock, such that the mirror is known to hold all the source had by then. */
  levelAt(): number;
  /** Likewise of the database server above all relays, taking its last heartbeat on trust. */
  readonly originLevelAt: Effect.Effect<number>;
  /** Returns once nothing more will be pulled or acknowledged. */
  readonly stopSource: Effect.Effect<void>;
  readonly startSource: Effect.Effect<void>;
  /** A semi-sync replica of the mirror has all up to `position`. */
  acknowledged(replicaServerId: number, position: Position): void;
}
