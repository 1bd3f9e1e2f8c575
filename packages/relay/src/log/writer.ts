/** A log's one writer. Nothing is published before it is as durable as the log promises. */

import { Effect, type Scope, Semaphore } from "effect";
import { superviseEvery } from "../supervisor/index.ts";
import { ActiveFile, malformed } from "./active-file.ts";
import { type Disk, inBackground, onDisk, toLogError } from "./disk.ts";
import type { LogError, LogWriter, NewFile, OpenFile, WriterLoan } from "./log.ts";
import type { Recovered } from "./recovery.ts";
import { SyncedEnd } from "./synced-end.ts";
import type { Io } from "./thread-io.ts";
import { looksBlank } from "./torn-tail.ts";

/**
 * A sync on the event loop answers sooner than one on the thread pool, but holds up the readers. So it is used only
 * for a small batch that is waited for, on a disk whose last sync was quick.
 */
const INLINE_SYNC = { maxBytes: 256 << 10, maxMs: 2 };

/** How often a log with `write` durability is synced. */
const BACKGROUND_SYNC_MS = 1000;

export interface WriterOptions extends WriterLoan {
  readonly disk: Disk;
  readonly io: Io;
  readonly label: string;
  readonly recovered: Recovered | undefined;
}

type Step = Effect.Effect<void, LogError>;

/** A writer that fails at everything. */
export const refusingWriter = (error: LogError): LogWriter => {
  const step = Effect.fail(error);
  const refuse = (): Step => step;
  return {
    startFile: refuse,
    append: refuse,
    patch: refuse,
    offset: () => 0,
    commit: step,
    commitUrgently: step,
    rollback: step,
  };
};

export const makeWriter = Effect.fnUntraced(function* ({
  disk,
  io,
  directory,
  label,
  durability,
  recovered,
  publish,
  addFile,
}: WriterOptions): Effect.fn.Return<LogWriter, never, Scope.Scope> {
  let active = recovered && new ActiveFile(disk, recovered);
  /** After a failure, what the file holds past the published end is unknown until it has been rolled back. */
  let failure = recovered?.damage;
  let lastSyncMs = 0;
  const syncedEnd = new SyncedEnd(disk, directory);
  /** In a file without checksums, the end of the last events with zeros that recovery would take for a lost page. */
  let zerosEnd = 0;
  /** Keeps a file from being closed or cut while a sync of it is on the thread pool. */
  const syncing = Semaphore.makeUnsafe(1);

  const fail = (error: LogError): Step => {
    failure ??= error;
    return Effect.fail(error);
  };
  const latch = (step: Step): Step => Effect.catch(step, fail);

  /** Runs at once, so that a commit takes one step of its fiber. `run` may throw what the disk reports. */
  const onActive = (run: (file: ActiveFile) => Step): Step => {
    if (failure !== undefined) return Effect.fail(failure);
    if (active === undefined) return Effect.fail(malformed("events", "no file has been started"));
    try {
      return run(active);
    } catch (cause) {
      return fail(toLogError(cause, active.path));
    }
  };

  const synced = (file: ActiveFile, upTo: number, startedAt: number, isUrgent: boolean = false): void => {
    lastSyncMs = performance.now() - startedAt;
    const end = { file: file.head.start.file, offset: upTo };
    const hasZeros = file.synced < zerosEnd;
    if (isUrgent && !hasZeros) syncedEnd.noteSoon(end);
    else syncedEnd.note(end);
    if (hasZeros) syncedEnd.sync();
    file.syncedTo(upTo);
  };

  const syncInBackground = (file: ActiveFile, upTo: number): Step => {
    const startedAt = performance.now();
    const sync = (): Promise<void> => file.handle.syncInBackground().then(() => synced(file, upTo, startedAt));
    return Effect.uninterruptible(latch(inBackground(file.path, sync)));
  };

  const show = (file: ActiveFile): void => {
    file.published = file.scanner.mark();
    publish(file.published);
  };

  const commitWith = (mayBlock: boolean): Step => {
    const commitFile = (file: ActiveFile): Step => {
      file.checkInPlace();
      const { boundary } = file.scanner;
      if (boundary === file.published.offset) return Effect.void;
      if (durability === "fsync") {
        const isQuick = boundary - file.synced <= INLINE_SYNC.maxBytes && lastSyncMs <= INLINE_SYNC.maxMs;
        if (!mayBlock || !isQuick) return Effect.map(syncInBackground(file, boundary), () => show(file));
        const startedAt = performance.now();
        file.handle.sync();
        synced(file, boundary, startedAt, true);
      }
      show(file);
      return Effect.void;
    };
    return Effect.suspend(() => {
      if (mayBlock) io.turns.noteUrgentCommit();
      return active === undefined ? Effect.void : onActive(commitFile);
    });
  };

  const commit = commitWith(false);

  /** Leaves the file durable, and ending at the published end. */
  const trim = (file: ActiveFile): Step =>
    latch(onDisk(file.path, () => file.cutBack())).pipe(
      Effect.flatMap(() => syncInBackground(file, file.published.offset)),
      syncing.withPermit,
    );

  const startFile = Effect.fnUntraced(function* (file: NewFile): Effect.fn.Return<void, LogError> {
    if (failure !== undefined) return yield* failure;
    yield* commit;
    if (active !== undefined) yield* trim(active);
    const switchTo = (created: OpenFile): Step =>
      onDisk(file.name, () => {
        const previous = active;
        active = new ActiveFile(disk, created);
        zerosEnd = 0;
        previous?.close();
        syncedEnd.note(created.end);
      });
    yield* addFile(active?.published, file).pipe(
      Effect.flatMap(switchTo),
      latch,
      Effect.uninterruptible,
      syncing.withPermit,
    );
  });

  const flush = syncing.withPermit(
    Effect.suspend(() =>
      active === undefined || failure !== undefined || active.synced === active.published.offset
        ? Effect.void
        : Effect.ignore(syncInBackground(active, active.published.offset)),
    ),
  );

  const rollback = Effect.gen(function* () {
    if (recovered?.damage !== undefined) return yield* recovered.damage;
    if (active !== undefined && (failure !== undefined || active.scanner.offset !== active.published.offset)) {
      yield* trim(active);
    }
    failure = undefined;
  });

  yield* Effect.addFinalizer(() =>
    Effect.map(flush, () => {
      active?.close();
      syncedEnd.close();
    }),
  );
  // A failure here is met again, and reported, at the first commit.
  if (recovered !== undefined && failure === undefined) {
    yield* Effect.ignore(onDisk(directory, () => syncedEnd.note(recovered.end)));
  }
  if (durability === "write") {
    yield* superviseEvery(`background sync of ${label}`, Effect.sleep(BACKGROUND_SYNC_MS), flush);
  }

  return {
    startFile,
    append: (events) =>
      Effect.suspend(() =>
        onActive((file) => {
          file.append(events);
          if (!file.head.format.checksummed && looksBlank(events)) zerosEnd = file.scanner.offset;
          return Effect.void;
        }),
      ),
    // Synced at once, or a power cut could keep the rest of the transaction and lose the patch.
    patch: (offset, bytes) =>
      Effect.suspend(() =>
        onActive((file) => {
          file.patch(offset, bytes);
          return syncInBackground(file, file.synced);
        }),
      ),
    offset: () => active?.scanner.offset ?? 0,
    commit,
    commitUrgently: commitWith(true),
    rollback,
  };
});
