/** What a running relay says of itself. Plain JSON, and never a secret. */

export interface PositionStatus {
  readonly file: string;
  readonly offset: number;
}

export interface LogStatus {
  readonly timeline: number;
  readonly files: number;
  readonly bytes: number;
  /** Null while the log is empty. */
  readonly end: PositionStatus | null;
  readonly gtids: string;
  /** When the source wrote the last stored event, in seconds since the epoch. */
  readonly lastEventAt: number | null;
}

export interface AckStatus {
  /** Acknowledgements sent since start. */
  readonly count: number;
  /** From receiving a transaction to acknowledging it. */
  readonly totalSeconds: number;
  /** Cumulative, as in a Prometheus histogram. */
  readonly buckets: ReadonlyArray<{ readonly upToSeconds: number; readonly count: number }>;
}

export interface SourceStatus {
  /**
   * `waiting`: no usable source; retrying. `refused`: a source answers but does not continue the stored history.
   * `blocked`: the mirror cannot be written. `stopped`: by the operator.
   */
  readonly state: "connecting" | "streaming" | "waiting" | "refused" | "blocked" | "stopped";
  /** Why it is not streaming. */
  readonly reason: string | null;
  /** `host:port` or a socket path; of the current source, or the last one. */
  readonly address: string | null;
  readonly user: string | null;
  readonly version: string | null;
  readonly serverId: number | null;
  readonly tls: boolean;
  /** Null unless streaming. */
  readonly lagSeconds: number | null;
  readonly receivedBytes: number;
  readonly receivedTransactions: number;
  readonly connections: number;
  /** Whether the source's commits wait for the relay: both have semi-sync on, and the source has not timed out. */
  readonly semisync: boolean;
  /** Null unless streaming. */
  readonly writable: boolean | null;
  /** The source's clock less the relay's; null until it has been read. */
  readonly clockOffsetSeconds: number | null;
  /** What is amiss with the source that is being streamed from, such as changes that its binlog leaves out. */
  readonly warnings: ReadonlyArray<string>;
  readonly acks: AckStatus;
  /** What each source plugin last reported. */
  readonly plugins: ReadonlyArray<{ readonly name: string; readonly state: string }>;
}

export interface FeedStatus {
  readonly name: string;
  /** `halted` waits for the operator; `retrying` follows a failure and needs nobody. */
  readonly state: "building" | "following" | "halted" | "retrying";
  readonly plugins: ReadonlyArray<string>;
  readonly log: LogStatus;
  /** How much of the mirror it has still to read. */
  readonly behindBytes: number;
  readonly lagSeconds: number;
  /** From 0 to 1. */
  readonly progress: number;
  readonly halt: {
    readonly reason: string;
    readonly plugin: string | null;
    /** The GTID, or `file:offset` without one. */
    readonly transaction: string | null;
    readonly statement: string | null;
    /** Those that `binrelay feed resume` accepts here. */
    readonly decisions: ReadonlyArray<"keep" | "drop">;
  } | null;
  /** What the feed's plugins have to say, such as that a rule matches nothing. */
  readonly notes: ReadonlyArray<{ readonly plugin: string; readonly text: string }>;
}

export interface StreamStatus {
  readonly name: string;
  /** Null for the mirror. */
  readonly feed: string | null;
  readonly sink: string;
  /** `halted` waits for the operator; `retrying` follows a failure and needs nobody. */
  readonly state: "starting" | "snapshot" | "following" | "halted" | "retrying";
  /** What the sink has committed, in the stream's log; null until the sink has said. */
  readonly position: PositionStatus | null;
  readonly gtids: string;
  /** Records committed since the stream was started. */
  readonly records: number;
  /** Rows read so far by a snapshot that is under way. */
  readonly snapshotRecords: number;
  /** How much of its log is not yet committed. */
  readonly behindBytes: number;
  readonly lagSeconds: number;
  readonly halt: {
    readonly reason: string;
    /** The GTID, `file:offset` without one, or `snapshot`. */
    readonly transaction: string | null;
    readonly statement: string | null;
    /** Those that `binrelay stream resume` accepts here. */
    readonly decisions: ReadonlyArray<"drop" | "skip">;
  } | null;
}

export interface ArchiveStatus {
  readonly url: string;
  /**
   * `following`: by a relay with no source. `behind`: by more than twice `every`. `waiting`: for another relay.
   * `unavailable`: the store fails. `refused`: the archive holds another history. `damaged`: an object is wrong.
   */
  readonly state: "starting" | "archiving" | "following" | "behind" | "waiting" | "unavailable" | "refused" | "damaged";
  /** What is amiss, if anything is. */
  readonly reason: string | null;
  readonly encrypted: boolean;
  readonly files: number;
  /** Of the binlog files. */
  readonly bytes: number;
  /** Of their segments in the store. */
  readonly storedBytes: number;
  readonly end: PositionStatus | null;
  /** How much of the mirror is not yet archived. */
  readonly behindBytes: number;
  /** Since the archive last had all of the mirror; with no source, since it was last read. */
  readonly lagSeconds: number;
  /** By this relay, since it started. */
  readonly uploadedBytes: number;
}

export interface ReplicaStatus {
  readonly connectionId: number;
  readonly user: string;
  readonly address: string;
  readonly serverId: number;
  /** Null for the mirror. */
  readonly feed: string | null;
  readonly mode: "gtid" | "position";
  readonly semisync: boolean;
  readonly tls: boolean;
  /** How far it has been sent; null while it waits for the log to reach its position. */
  readonly position: PositionStatus | null;
  readonly behindBytes: number;
  readonly lagSeconds: number;
  readonly sentBytes: number;
}

/** One of the relay's own long-lived tasks, such as retention or a listener. */
export interface TaskStatus {
  readonly name: string;
  /** `restarting`: it ended, and has not yet run for long since. `stuck`: it has work, and makes no progress. */
  readonly state: "running" | "restarting" | "stuck";
  /** Why it is not running. */
  readonly reason: string | null;
  readonly restarts: number;
}

export interface RelayStatus {
  readonly serverId: number;
  readonly serverUuid: string;
  readonly uptimeSeconds: number;
  readonly durability: "fsync" | "write";
  /** As bound, so with the real port where 0 was asked for. */
  readonly listen: ReadonlyArray<string>;
  readonly diskFreeBytes: number;
  readonly source: SourceStatus;
  readonly mirror: LogStatus;
  /** Absent without one. */
  readonly archive?: ArchiveStatus | undefined;
  readonly feeds: ReadonlyArray<FeedStatus>;
  readonly streams: ReadonlyArray<StreamStatus>;
  readonly replicas: ReadonlyArray<ReplicaStatus>;
  readonly tasks: ReadonlyArray<TaskStatus>;
}
