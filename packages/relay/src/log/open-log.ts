/** Opens a log's folder: recovers it, and joins its catalog, readers and writer. */

import { Effect, type Scope } from "effect";
import { Catalog, type LogKind } from "./catalog.ts";
import { Disk, onDisk } from "./disk.ts";
import { damaged, readChunk, readHead } from "./file-reader.ts";
import {
  type Chunk,
  type Durability,
  type FileHead,
  LogError,
  type LogFile,
  type Mark,
  type Position,
  type StoredLog,
} from "./log.ts";
import { makeLookups } from "./lookup.ts";
import { makePurging } from "./purge.ts";
import { recover } from "./recovery.ts";
import { makeWriter } from "./writer.ts";

export interface LogOptions {
  /** `DATA_DIR/mirror`, or `DATA_DIR/feeds/NAME`. It is made when the first file is. */
  readonly directory: string;
  readonly kind: LogKind;
  readonly label: string;
  readonly durability: Durability;
}

const missing = (file: LogFile): LogError =>
  new LogError({ reason: "missing", message: `${file.name} has been purged, or removed from the disk` });

export const openLog = Effect.fnUntraced(function* ({
  directory,
  kind,
  label,
  durability,
}: LogOptions): Effect.fn.Return<StoredLog, LogError, Scope.Scope> {
  const disk = yield* Disk;
  const catalog = yield* onDisk(directory, () => new Catalog(disk, directory, kind));
  const recovered = yield* recover({ disk, catalog, directory, durability });
  if (recovered?.damage !== undefined) yield* Effect.logError(recovered.damage.message);

  let end = recovered?.end;
  const listeners = new Set<() => void>();
  const publish = (mark: Mark): void => {
    end = mark;
    for (const listener of listeners) listener();
  };
  const watch = (listener: () => void): (() => void) => {
    listeners.add(listener);
    return () => listeners.delete(listener);
  };
  const changed = (seen: Mark | undefined): Effect.Effect<void> =>
    Effect.callback((resume) => {
      if (end !== seen) return resume(Effect.void);
      const stop = watch(() => {
        stop();
        // Later, so that the writer's acknowledgement goes first.
        setImmediate(resume, Effect.void);
      });
      return Effect.sync(stop);
    });
  const writer = yield* makeWriter({ disk, catalog, directory, label, durability, recovered, publish });

  const closedSizes = new WeakMap<LogFile, number>();
  const sizeOf = (file: LogFile): number | undefined => {
    if (file === end?.file) return end.offset;
    const size = closedSizes.get(file) ?? disk.stat(file.path)?.size;
    if (size !== undefined) closedSizes.set(file, size);
    return size;
  };
  const size = (file: LogFile): Effect.Effect<number, LogError> =>
    onDisk(file.path, () => {
      const bytes = sizeOf(file);
      if (bytes === undefined) throw missing(file);
      return bytes;
    });

  const heads = new WeakMap<LogFile, FileHead>();
  const head = (file: LogFile): Effect.Effect<FileHead, LogError> =>
    onDisk(file.path, () => {
      const found = heads.get(file) ?? readHead(disk, file);
      if (found === undefined) throw damaged({ file, offset: 0 }, "the file ends inside its first events");
      heads.set(file, found);
      return found;
    });

  const read = Effect.fnUntraced(function* (
    { file, offset }: Position,
    options?: { readonly mayBlock: boolean },
  ): Effect.fn.Return<Chunk | undefined, LogError> {
    const limit = yield* size(file);
    return offset < limit ? yield* readChunk(disk, yield* head(file), offset, limit, options?.mayBlock) : undefined;
  });

  const basics = { files: (): ReadonlyArray<LogFile> => catalog.files, end: (): Mark | undefined => end, head, size };
  return {
    ...basics,
    ...makeLookups(disk, basics),
    label,
    writer,
    damage: recovered?.damage,
    timelines: () => catalog.timelines,
    file: (number) => catalog.file(number),
    changed,
    watch,
    bytesAfter: (position) => {
      const from = position?.file.number ?? 0;
      const later = catalog.files.slice(catalog.files.findLastIndex((file) => file.number < from) + 1);
      return Math.max(0, later.reduce((sum, file) => sum + (sizeOf(file) ?? 0), 0) - (position?.offset ?? 0));
    },
    read,
    ...makePurging(catalog, directory),
    amend: (change) => onDisk(directory, () => end && catalog.amend(end.file.timeline, change)),
    modifiedAt: (file) => onDisk(file.path, () => disk.stat(file.path)?.modifiedAt ?? 0),
  };
});
