/** Where a log's bytes live. A store knows which files there are and how to fetch their bytes, and nothing of events. */

import type { Effect, Scope } from "effect";
import type { LogError } from "./error.ts";
import type { LogFile, Mark, Timeline } from "./position.ts";
import type { Io } from "./thread-io.ts";

/** Keeps retention away from a file and from all after it. */
export interface Hold {
  moveTo(fileNumber: number): void;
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

export interface FileBytes {
  readonly io: Io;
  /**
   * Shorter than `length` only at the end of the file. The buffer is the caller's. `mayBlock` is for a caller that
   * takes turns on the event loop: while reads are quick, they may then be made on it.
   */
  read(file: LogFile, offset: number, length: number, mayBlock?: boolean): Effect.Effect<Buffer, LogError>;
}

export interface FileContents extends FileBytes {
  /** The file's first bytes, if the store has them without a `read`. They may stop short of the end of its head. */
  cachedHead(file: LogFile): Effect.Effect<Buffer | undefined, LogError>;
  /** A file's marks come in this many pages, in order. A search fetches as few as it can. */
  countMarkPages(file: LogFile): Effect.Effect<number, LogError>;
  /** Lines as `encodeMark` writes them. */
  markPage(file: LogFile, index: number): Effect.Effect<string, LogError>;
}

export interface LogStore extends LogCatalog, FileContents {
  /** How many bytes of the file can be read; undefined if it is gone. Throws what the disk reports. */
  knownSize(file: LogFile): number | undefined;
  /** Whether the file's `path` is on this machine, where any thread can read it. */
  isOnDisk(file: LogFile): boolean;
  /** As `watch`, for a change to `files()` or to what is known of a timeline. */
  watchFiles(listener: () => void): () => void;
}

/** The listeners of one `watch`. */
export class Listeners {
  private readonly all = new Set<() => void>();

  readonly add = (listener: () => void): (() => void) => {
    this.all.add(listener);
    return () => this.all.delete(listener);
  };

  notify(): void {
    for (const listener of this.all) listener();
  }
}
