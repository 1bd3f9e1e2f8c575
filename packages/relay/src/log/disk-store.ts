/** The store of a log whose files are in a folder of this machine. */

import { Effect } from "effect";
import type { Catalog } from "./catalog.ts";
import { type Disk, inBackground, onDisk } from "./disk.ts";
import { LONGEST_ORDINARY_READ, missing } from "./file-reader.ts";
import { Holds } from "./holds.ts";
import type { LogError, LogFile, Mark } from "./log.ts";
import { readMarks } from "./marks.ts";
import { type FileContents, Listeners, type LogStore } from "./store.ts";
import type { Io } from "./thread-io.ts";

/** Reads this short are of what was just written, so come from the page cache, quicker than a thread could be woken. */
const INLINE_READ_LENGTH = 64 << 10;

/** After a read this slow, longer ones go to the thread pool for a while. */
const SLOW_READ = { overMs: 2, pauseMs: 1000 };

export const diskContents = (disk: Disk, io: Io): FileContents => {
  /** When a read on the event loop last had to wait for the disk. */
  let slowAt = -Infinity;
  const { take } = io.buffers;

  const read = (
    { path }: LogFile,
    offset: number,
    length: number,
    mayBlock = false,
  ): Effect.Effect<Buffer, LogError> => {
    const started = performance.now();
    const limit = mayBlock && started - slowAt > SLOW_READ.pauseMs ? LONGEST_ORDINARY_READ : INLINE_READ_LENGTH;
    if (length > limit) {
      return io.backgroundReads.withPermit(inBackground(path, () => disk.readInBackground(path, offset, length, take)));
    }
    return onDisk(path, () => {
      const bytes = disk.read(path, offset, length, take);
      if (performance.now() - started > SLOW_READ.overMs) slowAt = started;
      return bytes;
    });
  };

  return {
    io,
    read: (file, ...span) =>
      Effect.mapError(read(file, ...span), (error) => (error.reason === "missing" ? missing(file) : error)),
    cachedHead: () => Effect.undefined,
    countMarkPages: () => Effect.succeed(1),
    markPage: (file) => onDisk(file.path, () => readMarks(disk, file)),
  };
};

interface DiskStore extends LogStore {
  readonly holds: Holds;
  /** Shows readers everything up to `end`. */
  publish(end: Mark): void;
}

export const makeDiskStore = (disk: Disk, io: Io, catalog: Catalog, label: string): DiskStore => {
  let end: Mark | undefined;
  const growth = new Listeners();
  const holds = new Holds();
  const closedSizes = new WeakMap<LogFile, number>();
  return {
    ...diskContents(disk, io),
    label,
    holds,
    hold: holds.take,
    timelines: () => catalog.timelines,
    files: () => catalog.files,
    file: (number) => catalog.file(number),
    end: () => end,
    watch: growth.add,
    watchFiles: catalog.changes.add,
    isOnDisk: () => true,
    knownSize: (file) => {
      if (file.number === end?.file.number) return end.offset;
      const size = closedSizes.get(file) ?? disk.stat(file.path)?.size;
      if (size !== undefined) closedSizes.set(file, size);
      return size;
    },
    publish: (mark) => {
      end = mark;
      growth.notify();
    },
  };
};
