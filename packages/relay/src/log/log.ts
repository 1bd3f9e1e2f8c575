/** A log as its readers and its one writer see it: binlog files that hold whole, durable transactions. */

import type { Flavour, Format, GtidState } from "@binrelay/protocol/binlog";
import { Data, type Effect, type Scope, type Stream } from "effect";
import type { Continuity, ContinuityRecord } from "./continuity.ts";
import type { LogStore } from "./store.ts";
import type { Io } from "./thread-io.ts";

export class LogError extends Data.TaggedError("LogError")<{
  /**
   * `damaged`: stored bytes are wrong. `position`: no event starts there. `missing`: the file is not, or no longer,
   * in the log. `disk`: the operating system refused. `malformed`: the writer was given bytes that are not events.
   */
  readonly reason: "damaged" | "position" | "missing" | "disk" | "malformed";
  readonly message: string;
}> {}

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
  readonly continuity: Pick<Continuity, "record">;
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

export interface FileHead {
  readonly format: Format;
  readonly flavour: Flavour;
  /** The format description event, as stored. */
  readonly formatEvent: Buffer;
  /** The events that follow it, up to and including the GTID list. */
  readonly listEvents: Buffer;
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

/** Keeps retention away from a file and from all after it. */
export interface Hold {
  moveTo(fileNumber: number): void;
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

/** Which files a log has, and where it ends. */
export interface LogCatalog {
  /** `mirror`, or `feed NAME`; for messages. */
  readonly label: string;
  /** Oldest first. */
  timelines(): ReadonlyArray<Timeline>;
  /** Oldest first, across timelines. */
  files(): ReadonlyArray<LogFile>;
  /** The file with that number, if the log still has it. */
  file(number: number): LogFile | undefined;
  /** Where the readable part ends, always between transactions; undefined while the log has no file. */
  end(): Mark | undefined;
  /** Calls `listener` as soon as `end()` changes, until the returned function is called. It must only schedule work. */
  watch(listener: () => void): () => void;
  /** Holds every file until it is moved. `holder` names the reader in retention's warnings. */
  hold(holder: string): Effect.Effect<Hold, never, Scope.Scope>;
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
   * precedes a break in the history is searched only if nothing after the break passes.
   */
  seek(test: (gtids: GtidState) => boolean): Effect.Effect<Mark | undefined, LogError>;
}

export interface NewFile {
  readonly name: string;
  /** The format description and the GTID list that follows it, without the magic bytes. */
  readonly head: Buffer;
  /** The number of an empty log's first file; 1 by default. */
  readonly firstNumber?: number;
  /** For an empty log, or a timeline after a break: transactions that came before it, whether or not its head lists them. */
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
  amend(change: Pick<ContinuityRecord, "gaps" | "unlogged" | "guessedUntil">): Effect.Effect<void, LogError>;
  /** Closes `writer` for the length of the scope, so that another thread can write. See `lendLog`. */
  readonly lendWriter: Effect.Effect<WriterLoan, LogError, Scope.Scope>;
}

/** `fsync`: readers and acknowledgements wait for the disk. `write`: they do not. */
export type Durability = "fsync" | "write";
