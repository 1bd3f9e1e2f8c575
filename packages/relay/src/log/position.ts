/** The places in a log: timelines, their files, and points within those. */

import type { GtidState } from "@binrelay/protocol/binlog";
import type { ContinuityRecord } from "./continuity-record.ts";

/** The files that came from one server. A feed has a single timeline. */
export interface Timeline {
  /** Counts from 1. */
  readonly number: number;
  /** What came before it: the end of the timeline before, which this one may repeat, or what the source had purged. */
  readonly inherited: GtidState | undefined;
  /**
   * MySQL: GTIDs that the source has and no file holds, as after a restored dump, beyond those in the log's state.
   * A replica must have them already.
   */
  readonly unlogged: GtidState | undefined;
  /** Read through `isRepeat` and `followsBreak`. */
  readonly continuity: { readonly record: ContinuityRecord };
  /** The name of its last file, known even after that was purged. */
  readonly lastName: string;
}

export interface LogFile {
  /** Rises by one from file to file, across timelines, and is never reused. A feed file has its mirror file's. */
  readonly number: number;
  readonly name: string;
  readonly path: string;
  readonly timeline: Timeline;
}

/** A value: two are the same if their file numbers and offsets are, whichever store or thread they came from. */
export interface Position {
  readonly file: LogFile;
  readonly offset: number;
}

export const samePosition = (a: Position | undefined, b: Position | undefined): boolean =>
  a?.offset === b?.offset && a?.file.number === b?.file.number;

export const precedes = (a: Position, b: Position): boolean =>
  a.file.number === b.file.number ? a.offset < b.offset : a.file.number < b.file.number;

/** A position, with what came before it. Never change its state: marks are shared. */
export interface Mark extends Position {
  /** How many transactions end in this file at or before the offset, repeats of an earlier timeline aside. */
  readonly transactions: number;
  /** An offset at or after the end of the last of them, and before any Rotate or Stop that followed it. */
  readonly committed: number;
  /** The state of the whole log at the offset, earlier timelines included. */
  readonly gtids: GtidState;
  /** The header timestamp, in seconds, of the last event before the offset. */
  readonly timestamp: number;
}
