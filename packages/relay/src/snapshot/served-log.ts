/** What a snapshot needs of the log that its replica reads: the mirror, or a feed with its chain. */

import type { Effect } from "effect";
import type { ChainCopy } from "./chain.ts";
import type { SnapshotError } from "./errors.ts";

export interface FilePosition {
  readonly file: string;
  readonly offset: number;
}

/** A point in the source's history. At least one of the two is known. */
export interface SourcePoint {
  readonly gtids: string | undefined;
  readonly position: FilePosition | undefined;
}

export interface ServedLog {
  /** The source's global variables, where the relay knows them. Plugins must see a table as they do in the feed. */
  readonly sourceVariables: Readonly<Record<string, string>> | undefined;
  /** Waits until the log has reached `point`, going by its GTIDs if it has any. */
  reach(point: SourcePoint): Effect.Effect<void, SnapshotError>;
  /** Waits until the log has reached a position of the source, and gives the same point in the log's own files. */
  translate(position: FilePosition): Effect.Effect<FilePosition, SnapshotError>;
  /** The chain, with what its plugins remember now. */
  readonly chain: Effect.Effect<ChainCopy, SnapshotError>;
}
