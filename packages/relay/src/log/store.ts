/** Where a log's bytes live. A store knows which files there are and how to fetch their bytes, and nothing of events. */

import type { Effect } from "effect";
import type { LogCatalog, LogError, LogFile } from "./log.ts";
import type { Io } from "./thread-io.ts";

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
