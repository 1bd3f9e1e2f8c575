/** A log as its readers and its one writer see it: binlog files that hold whole, durable transactions. */

import type { Flavour, Format, GtidState } from "@binrelay/protocol/binlog";
import type { Effect, Scope, Stream } from "effect";
import type { ContinuityRecord } from "./continuity-record.ts";
import type { LogError } from "./error.ts";
import type { LogFile, Mark, Position } from "./position.ts";
import type { LogCatalog, LogStore } from "./store.ts";
import type { Io } from "./thread-io.ts";

export * from "./error.ts";
export * from "./position.ts";
export type { Hold, LogCatalog } from "./store.ts";

export interface FileHead {
  readonly format: Format;
  readonly flavour: Flavour;
  /** The format description event, as stored. */
  readonly formatEvent: Buffer;
  /** The events that follow it, up to and including the GTID list. */
  readonly listEvents: Buffer;
  /** What that list says. It lacks whatever came before the binlog of the server that wrote the file. */
  readonly listed: GtidState;
  /** Offset 4, with the state before the file. */
  readonly start: Mark;
}

/** What a reader took from a position in one step. */
export interface Extent {
  /** How many bytes of the file it covers. */
  readonly length: number;
  /** Set to count as caught up after it, even if the log has grown since. */
  readonly reachedEnd?: boolean;
}

/** Whole events with verified checksums. A chunk may begin and end inside a transaction. */
export interface Chunk extends Position, Extent {
  /** The caller's, to keep or to give to `io.buffers.recycle`. */
  readonly bytes: Buffer;
  readonly head: FileHead;
}

export type ReadStep<A = Chunk> =
  | { readonly _tag: "Events"; readonly chunk: A }
  /** `file` may open a timeline, or follow a break. The file that ended stays held until the next step is pulled. */
  | { readonly _tag: "NextFile"; readonly end: Position; readonly file: LogFile }
  /** The reader has had all that the log held a moment ago. The next pull waits. */
  | { readonly _tag: "CaughtUp"; readonly position: Position };

export interface StreamOptions {
  /** At the end of the log, whether to give `CaughtUp` and wait for more. Otherwise the stream ends there. */
  readonly follow: boolean;
  /** Gives `CaughtUp` again after this long without growth. */
  readonly idleMs?: number | undefined;
  /** For one of many readers: wake it together with the others, and less often the more there are. */
  readonly wakeInRounds?: boolean;
}

/** One reader's way through a log. It holds every file at first, and then those from where its stream is. */
export interface LogReader {
  /** Lets go of the files numbered below `fileNumber`, for a reader that is not streaming. */
  keepFrom(fileNumber: number): void;
  /** From an event boundary on, across files. Nothing is read before it is pulled. */
  stream(from: Position, options: StreamOptions): Stream.Stream<ReadStep, LogError>;
  /** The same, with `load` in place of `Log.read`. It is called only where there are events to read. */
  streamWith<A extends Extent, E>(
    from: Position,
    load: (position: Position) => Effect.Effect<A, E>,
    options: StreamOptions,
  ): Stream.Stream<ReadStep<A>, E | LogError>;
}

export interface Log extends LogCatalog {
  readonly store: LogStore;
  readonly io: Io;
  /** `holder` names the reader in retention's warnings. */
  reader(holder: string): Effect.Effect<LogReader, never, Scope.Scope>;
  /** Returns once the log no longer ends at `seen`. */
  changed(seen: Position | undefined): Effect.Effect<void>;
  /** How many bytes can be read after `position`, to the end of the log; all of them without one. */
  bytesAfter(position?: Position): number;
  /** How many bytes of the file can be read. */
  size(file: LogFile): Effect.Effect<number, LogError>;
  head(file: LogFile): Effect.Effect<FileHead, LogError>;
  /**
   * About 256 KiB from an event boundary, or one larger event; undefined at the end of what the file has now.
   * The file is complete if a later one existed before the call. `mayBlock` is for a caller that takes turns on the
   * event loop: while reads are quick, they are then made on it.
   */
  read(from: Position, options?: { readonly mayBlock: boolean }): Effect.Effect<Chunk | undefined, LogError>;
  /** Fails with reason `position` if that is past the end or inside an event. */
  markAt(position: Position): Effect.Effect<Mark & { readonly insideTransaction: boolean }, LogError>;
  /** A mark at or before `position`, in the same file, found without reading events. */
  markNear(position: Position): Effect.Effect<Mark, LogError>;
  /** The point just after the file's nth transaction (offset 4 for 0); undefined if it has fewer so far. */
  afterTransactions(file: LogFile, count: number): Effect.Effect<Mark | undefined, LogError>;
  /**
   * A late mark whose state passes `test`, which must hold up to some point and not after; undefined if none. What
   * precedes a break in the history, or a point where its state loses GTIDs, is searched only if nothing after it passes.
   */
  seek(test: (gtids: GtidState) => boolean): Effect.Effect<Mark | undefined, LogError>;
}

export interface NewFile {
  readonly name: string;
  /** The format description and the GTID list that follows it, without the magic bytes. */
  readonly head: Buffer;
  /** The number of an empty log's first file; 1 by default. */
  readonly firstNumber?: number;
  /** For a file that opens a timeline: all that came before it, listed in its head or not. By default, the log's state. */
  readonly before?: GtidState | undefined;
  /** Opens the mirror's next timeline with this file. */
  readonly newTimeline?: boolean;
  /** For a new MariaDB timeline: where its repeats end. */
  readonly overlap?: ContinuityRecord["overlap"];
  /** The file does not continue the one before it. */
  readonly afterBreak?: boolean;
}

export interface LogWriter {
  /** Commits, drops any unfinished transaction, and starts the next file. */
  startFile(file: NewFile): Effect.Effect<void, LogError>;
  /** Verifies and writes whole events, which may stop inside a transaction. `events` may be reused afterwards. */
  append(events: Buffer): Effect.Effect<void, LogError>;
  /** Overwrites bytes of the transaction that is still open. The caller keeps the checksums right. */
  patch(offset: number, bytes: Buffer): Effect.Effect<void, LogError>;
  /** Where the next appended event will start. */
  offset(): number;
  /** Syncs once, and shows readers every whole transaction appended so far. */
  readonly commit: Effect.Effect<void, LogError>;
  /** The same when a source waits for it: sooner, at the cost of holding up the event loop. */
  readonly commitUrgently: Effect.Effect<void, LogError>;
  /** Drops all that was appended after `end()`. After any failure, nothing else works until this has succeeded. */
  readonly rollback: Effect.Effect<void, LogError>;
}

export interface Retention {
  readonly maxAgeMs?: number | undefined;
  readonly maxBytes?: number | undefined;
}

export interface PurgeResult {
  readonly removed: ReadonlyArray<string>;
  /** The reader that kept a file which would have gone. */
  readonly heldBy: string | undefined;
}

/** A log as the server and retention see it. */
export interface PurgeableLog extends Log {
  /** Removes the files numbered below `fileNumber`, short of the last file and of any that is held. */
  purge(fileNumber: number): Effect.Effect<PurgeResult, LogError>;
  /** When the file was last written, in milliseconds since the epoch. */
  modifiedAt(file: LogFile): Effect.Effect<number, LogError>;
}

export interface WritableLog extends Log {
  readonly writer: LogWriter;
}

/** A file that is ready to be appended to. */
export interface OpenFile {
  readonly head: FileHead;
  readonly end: Mark;
  /** The offset of the file's last stored mark. */
  readonly marked: number;
}

/** What a writer needs of the thread that owns the log. */
export interface WriterLoan {
  readonly directory: string;
  readonly durability: Durability;
  /** Shows readers everything up to `end`. */
  publish(end: Mark): void;
  /** Makes the file that follows `previous` durable, lists it and publishes it. */
  addFile(previous: Mark | undefined, next: NewFile): Effect.Effect<OpenFile, LogError>;
}

/** A log as the relay owns it. */
export interface StoredLog extends PurgeableLog, WritableLog {
  /** The same log, without the means to write it. */
  readonly readOnly: PurgeableLog;
  /** What is wrong with the last file, if it was found damaged on opening. Nothing can be written while it is. */
  readonly damage: LogError | undefined;
  /** Durably changes what is known of the last timeline. */
  amend(
    change: Pick<ContinuityRecord, "gaps" | "unlogged" | "guessedUntil" | "takeovers">,
  ): Effect.Effect<void, LogError>;
  /** Closes `writer` for the length of the scope, so that another thread can write. See `lendLog`. */
  readonly lendWriter: Effect.Effect<WriterLoan, LogError, Scope.Scope>;
}

/** `fsync`: readers and acknowledgements wait for the disk. `write`: they do not. */
export type Durability = "fsync" | "write";
