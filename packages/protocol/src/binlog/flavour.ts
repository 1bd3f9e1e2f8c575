/** All that differs between MySQL's binlog and MariaDB's: GTIDs, and the events that carry them. */

import type { StreamPoint } from "./control.ts";

export type FlavourName = "mariadb" | "mysql";

export interface Gtid {
  /** What the sequence counts within: a MariaDB domain in decimal, or a MySQL `uuid` or `uuid:tag`. */
  readonly stream: string;
  readonly serverId: number;
  readonly sequence: bigint;
}

/** The transactions up to some point: MariaDB's binlog state, or a MySQL GTID set. */
export interface GtidState {
  readonly flavour: FlavourName;
  readonly isEmpty: boolean;
  add(gtid: Gtid): void;
  contains(gtid: Gtid): boolean;
  /** Whether a server in this state has all that one in state `other` has. */
  containsAll(other: GtidState): boolean;
  /** Whether a server that took over from this state, and numbers its transactions in order, gave `gtid` before. */
  repeats(gtid: Gtid): boolean;
  /** A new state: this one, followed by what `later` adds to it. */
  extendedBy(later: GtidState): GtidState;
  /** The state before a file that follows this state, given what the file's own GTID list suggests. */
  carriedInto(listed: GtidState): GtidState;
  /** The last GTID of each server. In a MariaDB domain the latest comes last; MySQL's have no server id. */
  lastOfEach(): ReadonlyArray<Gtid>;
  clone(): GtidState;
  /** As a replica would say it: MariaDB's `gtid_binlog_pos`, MySQL's `gtid_executed`. */
  position(): string;
  /** The whole state, which `parseGtids` reads back: MariaDB's `gtid_binlog_state`, MySQL's `gtid_executed`. */
  toString(): string;
}

/** Decides, in log order, which transactions a replica with a given GTID position is sent. */
export interface GtidCursor {
  /** Whether the replica has `gtid`. Throws a `ProtocolError` if it shows that the replica's history is another. */
  skips(gtid: Gtid): boolean;
  /** False only if `skips` would be false for all of `gtids`, and need not see them. */
  concerns(gtids: GtidState): boolean;
  /** Whether the replica's UNTIL position has been seen, so that the dump ends after the current transaction. */
  readonly finished: boolean;
  /** Whether the replica is known to have all that was skipped, and not merely taken to be ahead. */
  readonly certain: boolean;
}

export interface CursorOptions {
  /** The state where reading starts. */
  readonly start: GtidState;
  /** The state at the end of the log. */
  readonly end: GtidState;
  /** MariaDB: a position that falls in a hole is an error. */
  readonly strict?: boolean;
  /** MariaDB: START SLAVE UNTIL, and whether to stop short of those GTIDs. */
  readonly until?: { readonly position: GtidState; readonly before: boolean } | undefined;
}

export interface EventContent {
  readonly type: number;
  readonly body: Buffer;
}

/** The end of a run of transactions that a GTID dump left out. */
export interface SkippedRun extends StreamPoint {
  readonly gtids: GtidState;
  readonly untilReached: boolean;
}

export interface DumpClient {
  /** Those of the dump command. */
  readonly flags: number;
  /** `@mariadb_slave_capability`. */
  readonly capability: number;
  /** Whether it asked not to get events logged under `skip_replication`. */
  readonly skipReplication: boolean;
}

export interface Dialect {
  /** Equal for dialects that give equal bytes. */
  readonly key: string;
  /** Changes the event at `at` in place, keeping its length. False means that it is left out. */
  adapt(bytes: Buffer, at: number, checksummed: boolean): boolean;
}

export interface Flavour {
  readonly name: FlavourName;
  /** Parses a state or a position. The empty string is the empty state. */
  parseGtids(text: string): GtidState;
  formatGtid(gtid: Gtid): string;
  /** The GTID in the event at `at`; undefined for an anonymous GTID and for any other event. */
  readGtid(bytes: Buffer, at: number): Gtid | undefined;
  /** The event type that gives, at the head of a file, the state before it: Gtid_list or Previous_gtids. */
  readonly gtidListType: number;
  decodeGtidList(body: Buffer): GtidState;
  encodeGtidList(state: GtidState): Buffer;
  /** Whether a replica at `position` has everything in `state`, so that its dump may start there. */
  hasPassed(position: GtidState, state: GtidState): boolean;
  /** Why a replica at `position` cannot be on the history that led to `end`; undefined if it is on it, or ahead. */
  divergence(position: GtidState, end: GtidState): string | undefined;
  cursor(position: GtidState, options: CursorOptions): GtidCursor;
  /** The global variable that holds a server's state. */
  readonly stateVariable: string;
  /** The one that holds the position it has applied, if that can be ahead of its binlog, as after a restore. */
  readonly appliedVariable?: string;
  /** The one that holds what it has and cannot send, if its files' GTID lists can lack some of that. */
  readonly purgedVariable?: string;
  /** What to run, and which set to send with the dump command, for a dump from a GTID position. */
  requestFrom(position: GtidState): { readonly statements: ReadonlyArray<string>; readonly gtidSet?: Buffer };
  /** The id of the compressed frame that follows an event which asks for an acknowledgement. */
  readonly frameIdAfterAckRequest: number;
  /** `flags` are those of the dump command. */
  heartbeat(point: StreamPoint, flags: number): Buffer;
  /** The event that moves a replica's position over what it was not sent. */
  skipNotice(run: SkippedRun, flags: number): Buffer;
  /** Rewrites events for a client that knows fewer of them; undefined if it takes them as they are. */
  dialect(client: DumpClient): Dialect | undefined;
}
