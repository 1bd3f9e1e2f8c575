/** Reads a log from any store: verified events, points found by offset, count or GTID, and streams across files. */

import { Effect } from "effect";
import { onDisk } from "./disk.ts";
import { damaged, headIn, missing, readChunk, readHead } from "./file-reader.ts";
import {
  type Chunk,
  type FileHead,
  type Log,
  type LogError,
  type LogFile,
  type Position,
  samePosition,
} from "./log.ts";
import { makeLookups } from "./lookup.ts";
import type { LogStore } from "./store.ts";
import { openReader } from "./stream.ts";
import { Waiters } from "./waiters.ts";

export const makeLog = (store: LogStore): Log => {
  const { label, io, timelines, files, file: fileOf, end, watch, hold } = store;

  const size = (file: LogFile): Effect.Effect<number, LogError> =>
    onDisk(file.path, () => {
      const bytes = store.knownSize(file);
      if (bytes === undefined) throw missing(file);
      return bytes;
    });

  const heads = new WeakMap<LogFile, FileHead>();
  const loadHead = Effect.fnUntraced(function* (file: LogFile): Effect.fn.Return<FileHead, LogError> {
    const cached = yield* store.cachedHead(file);
    const found = (cached && (yield* headIn(cached, file))) ?? (yield* readHead(store, file));
    if (found === undefined) return yield* damaged({ file, offset: 0 }, "the file ends inside its first events");
    heads.set(file, found);
    return found;
  });
  const head = (wanted: LogFile): Effect.Effect<FileHead, LogError> =>
    Effect.suspend(() => {
      const file = fileOf(wanted.number) ?? wanted;
      const known = heads.get(file);
      return known ? Effect.succeed(known) : loadHead(file);
    });

  const read = Effect.fnUntraced(function* (
    { file, offset }: Position,
    options?: { readonly mayBlock: boolean },
  ): Effect.fn.Return<Chunk | undefined, LogError> {
    const limit = yield* size(file);
    return offset < limit ? yield* readChunk(store, yield* head(file), offset, limit, options?.mayBlock) : undefined;
  });

  const changed = (seen: Position | undefined): Effect.Effect<void> =>
    Effect.callback((resume) => {
      if (!samePosition(end(), seen)) return resume(Effect.void);
      const stop = watch(() => {
        stop();
        // Later, so that the writer's acknowledgement goes first.
        setImmediate(resume, Effect.void);
      });
      return Effect.sync(stop);
    });

  const bytesAfter = (position?: Position): number => {
    const from = position?.file.number ?? -Infinity;
    const later = files().slice(files().findLastIndex((file) => file.number < from) + 1);
    return Math.max(0, later.reduce((sum, file) => sum + (store.knownSize(file) ?? 0), 0) - (position?.offset ?? 0));
  };

  const basics = { label, io, store, timelines, files, file: fileOf, end, watch, hold, size, head, read };
  const waiters = new Waiters(store, io.turns);
  return {
    ...basics,
    ...makeLookups(basics),
    changed,
    bytesAfter,
    reader: (holder) => openReader(basics, waiters, holder),
  };
};
