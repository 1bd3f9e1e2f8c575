/** Opens a log's folder: recovers it, and joins its store, its reader and its writer. */

import { Effect, Exit, Scope } from "effect";
import { createFile, malformed } from "./active-file.ts";
import { Catalog, type LogKind } from "./catalog.ts";
import { Disk, onDisk } from "./disk.ts";
import { makeDiskStore } from "./disk-store.ts";
import type { Durability, LogError, LogWriter, PurgeableLog, StoredLog, WriterLoan } from "./log.ts";
import { makePurge } from "./purge.ts";
import { makeLog } from "./reader.ts";
import { recover } from "./recovery.ts";
import { currentIo } from "./thread-io.ts";
import { makeWriter, refusingWriter, type WriterOptions } from "./writer.ts";

interface LogOptions {
  /** `DATA_DIR/mirror`, or `DATA_DIR/feeds/NAME`. It is made when the first file is. */
  readonly directory: string;
  readonly kind: LogKind;
  readonly label: string;
  readonly durability: Durability;
}

export const openLog = Effect.fnUntraced(function* ({
  directory,
  kind,
  label,
  durability,
}: LogOptions): Effect.fn.Return<StoredLog, LogError, Scope.Scope> {
  const disk = yield* Disk;
  const io = yield* currentIo;
  const scope = yield* Effect.scope;
  const catalog = yield* onDisk(directory, () => new Catalog(disk, directory, kind));
  const store = makeDiskStore(disk, io, catalog, label);
  const { publish } = store;
  const reader = makeLog(store);

  const addFile: WriterOptions["addFile"] = (previous, next) =>
    Effect.gen(function* () {
      const continued = previous && { head: yield* reader.head(previous.file), end: previous };
      return yield* onDisk(next.name, () => {
        const created = createFile(disk, catalog, continued, next);
        publish(created.end);
        return created;
      });
    }).pipe(catalog.indexing.withPermit);

  const whileLent = refusingWriter(malformed("events", `${label} is being written by another thread`));
  let current: LogWriter = whileLent;
  /** Undefined while this thread has no writer. */
  let writing: Scope.Closeable | undefined;
  let damage: LogError | undefined;

  const startWriting = Effect.gen(function* () {
    const recovered = yield* recover({ disk, io, catalog, directory, durability });
    damage = recovered?.damage;
    if (damage !== undefined) yield* Effect.logError(damage.message);
    if (recovered !== undefined) publish(recovered.end);
    writing = yield* Scope.fork(scope);
    const options = { disk, io, directory, label, durability, recovered, publish, addFile };
    current = yield* Scope.provide(makeWriter(options), writing);
  });
  yield* startWriting;

  /** If the log cannot be recovered now, the next rollback tries again. */
  const takeBack = Effect.catch(startWriting, (error) =>
    Effect.sync(() => {
      current = { ...refusingWriter(error), rollback: startWriting };
    }),
  );

  const stopWriting = Effect.gen(function* () {
    yield* current.rollback;
    current = whileLent;
    if (writing !== undefined) yield* Scope.close(writing, Exit.void);
    writing = undefined;
  });
  const loan: WriterLoan = { directory, durability, publish, addFile };

  const readOnly: PurgeableLog = {
    ...reader,
    purge: makePurge(catalog, store.holds, directory),
    modifiedAt: (file) => onDisk(file.path, () => disk.stat(file.path)?.modifiedAt ?? 0),
  };
  return {
    ...readOnly,
    readOnly,
    get damage(): LogError | undefined {
      return damage;
    },
    writer: {
      startFile: (file) => current.startFile(file),
      append: (events) => current.append(events),
      patch: (offset, bytes) => current.patch(offset, bytes),
      offset: () => current.offset(),
      commit: Effect.suspend(() => current.commit),
      commitUrgently: Effect.suspend(() => current.commitUrgently),
      rollback: Effect.suspend(() => current.rollback),
    },
    lendWriter: Effect.acquireRelease(Effect.as(stopWriting, loan), () => takeBack),
    amend: (change) =>
      onDisk(directory, () => {
        const end = store.end();
        if (end !== undefined) catalog.amend(end.file.timeline, change);
      }),
  };
});
