/** A log's one writer. Nothing is published before it is as durable as the log promises. */

import { ProtocolError } from "@binrelay/protocol";
import { decodeFormat, eventLength, filesBetween, MAGIC, parseFileName, verifyEvents } from "@binrelay/protocol/binlog";
import { Effect, type Scope, Semaphore } from "effect";
import type { Catalog } from "./catalog.ts";
import { type Disk, type DiskFile, inBackground, onDisk } from "./disk.ts";
import { parseHead } from "./file-reader.ts";
import { type Durability, type FileHead, LogError, type LogWriter, type Mark, type NewFile } from "./log.ts";
import { appendMarks, MARK_SPACING, marksPath } from "./marks.ts";
import type { Recovered } from "./recovery.ts";
import { Scanner } from "./scanner.ts";
import { noteUrgentCommit } from "./urgency.ts";

/**
 * A sync on the event loop answers sooner than one on the thread pool, but holds up the readers. So it is used only
 * for a small batch that is waited for, on a disk whose last sync was quick.
 */
const INLINE_SYNC = { maxBytes: 256 << 10, maxMs: 2 };

/** How often a log with `write` durability is synced. */
const BACKGROUND_SYNC_MS = 1000;

export interface WriterOptions {
  readonly disk: Disk;
  readonly catalog: Catalog;
  readonly durability: Durability;
  readonly recovered: Recovered | undefined;
  readonly publish: (end: Mark) => void;
}

/** The file being written. */
interface Active {
  readonly path: string;
  readonly head: FileHead;
  readonly handle: DiskFile;
  scanner: Scanner;
  published: Mark;
  synced: number;
  /** Marks that wait for their bytes to be durable, and the offset of the last one made. */
  marks: Array<Mark>;
  marked: number;
}

const malformed = (where: string, what: string): LogError =>
  new LogError({ reason: "malformed", message: `refused to store ${where}: ${what}` });

const activate = (head: FileHead, handle: DiskFile, end: Mark, marked: number): Active => {
  const scanner = new Scanner(head, end);
  return { path: end.file.path, head, handle, scanner, published: end, synced: end.offset, marks: [], marked };
};

/** Checks `events` and moves the scanner over them. */
const take = (scanner: Scanner, head: FileHead, events: Buffer): void => {
  const { length, fault } = verifyEvents(events, head.format.checksummed);
  const { name } = head.start.file;
  if (length < events.length) throw malformed(`${name}:${scanner.offset + length}`, fault ?? "an event is cut short");
  try {
    scanner.advance(events);
  } catch (error) {
    throw error instanceof ProtocolError ? malformed(`${name}:${scanner.offset}`, error.message) : error;
  }
};

const append = (file: Active, events: Buffer): void => {
  const { scanner } = file;
  const { offset } = scanner;
  take(scanner, file.head, events);
  file.handle.write(events, offset);
  if (scanner.boundary - file.marked < MARK_SPACING) return;
  file.marks.push(scanner.mark());
  file.marked = scanner.boundary;
};

const warnOfStray = ({ path, head, scanner: { stray } }: Active): Effect.Effect<void> =>
  stray === undefined
    ? Effect.void
    : Effect.logWarning(
        `${path} has transactions, from ${head.flavour.formatGtid(stray)}, that the new source wrote by itself before ` +
          "it had caught up; they are stored, but as on a direct connection no replica is sent them",
      );

export const makeWriter = Effect.fnUntraced(function* ({
  disk,
  catalog,
  durability,
  recovered,
  publish,
}: WriterOptions): Effect.fn.Return<LogWriter, LogError, Scope.Scope> {
  let active: Active | undefined;
  let failure = recovered?.damage;
  let lastSyncMs = 0;
  /** Keeps a file from being closed or cut while a sync of it is on the thread pool. */
  const syncing = Semaphore.makeUnsafe(1);

  const latch = <A>(effect: Effect.Effect<A, LogError>): Effect.Effect<A, LogError> =>
    Effect.tapError(effect, (error) =>
      Effect.sync(() => {
        failure ??= error;
      }),
    );

  /** After a failure, what the file holds past the published end is unknown until it has been rolled back. */
  const onActive = (run: (file: Active) => Effect.Effect<void, LogError>): Effect.Effect<void, LogError> =>
    Effect.suspend(() => {
      if (failure !== undefined) return Effect.fail(failure);
      return active === undefined ? Effect.fail(malformed("events", "no file has been started")) : latch(run(active));
    });

  const storeMarks = (file: Active): void => {
    const ready = file.marks.filter((mark) => mark.offset <= file.synced);
    if (ready.length === 0) return;
    file.marks = file.marks.slice(ready.length);
    try {
      appendMarks(disk, file.published.file, ready);
    } catch {
      // Marks are hints; a disk that cannot take them will fail the next append.
    }
  };

  const sync = (file: Active, upTo: number, mayBlock: boolean): Effect.Effect<void, LogError> => {
    const started = performance.now();
    const finish = (): void => {
      lastSyncMs = performance.now() - started;
      file.synced = upTo;
      storeMarks(file);
    };
    if (mayBlock && upTo - file.synced <= INLINE_SYNC.maxBytes && lastSyncMs <= INLINE_SYNC.maxMs) {
      return onDisk(file.path, () => {
        file.handle.sync();
        finish();
      });
    }
    return Effect.uninterruptible(inBackground(file.path, () => file.handle.syncInBackground().then(finish)));
  };

  const show = (file: Active): void => {
    file.published = file.scanner.mark();
    publish(file.published);
  };

  const commitWith = (mayBlock: boolean): Effect.Effect<void, LogError> =>
    Effect.suspend(() =>
      active === undefined || (failure === undefined && active.scanner.boundary === active.published.offset)
        ? Effect.void
        : onActive((file) =>
            durability === "write"
              ? Effect.sync(() => show(file))
              : Effect.map(sync(file, file.scanner.boundary, mayBlock), () => show(file)),
          ),
    );

  const commit = commitWith(false);

  /** Leaves the file durable, and ending at the published end. */
  const trim = (file: Active): Effect.Effect<void, LogError> =>
    onDisk(file.path, () => {
      const { offset } = file.published;
      if (disk.stat(file.path)?.size !== offset) file.handle.truncate(offset);
      file.scanner = new Scanner(file.head, file.published);
      file.marks = file.marks.filter((mark) => mark.offset <= offset);
      file.marked = Math.min(file.marked, offset);
    }).pipe(
      Effect.flatMap(() => sync(file, file.published.offset, false)),
      syncing.withPermit,
    );

  const create = ({ name, head: events, firstNumber = 1, before, newTimeline }: NewFile): Active => {
    const previous = active?.published;
    const opens = previous === undefined || newTimeline === true;
    if (parseFileName(name) === undefined) throw malformed(JSON.stringify(name), "that is not a binlog file's name");
    if (!opens && (filesBetween(previous.file.name, name) ?? 1) <= 0) {
      throw malformed(name, `it does not come after ${previous.file.name}`);
    }
    const { flavour } = decodeFormat(events.subarray(0, eventLength(events)));
    const file = catalog.prepare(
      name,
      firstNumber,
      opens ? { flavour, inherited: previous?.gtids ?? before } : undefined,
    );
    const head = parseHead(events, file);
    if (head === undefined) throw malformed(name, "its head is cut short");
    const scanner = new Scanner(head, head.start);
    take(scanner, head, events);

    disk.remove(marksPath(file));
    const handle = disk.open(file.path, "create");
    try {
      handle.write(Buffer.concat([MAGIC, events]), 0);
      handle.sync();
      catalog.add(file);
    } catch (error) {
      handle.close();
      // Left there, the file would pass for the log's last at the next start.
      disk.remove(file.path);
      throw error;
    }
    return { ...activate(head, handle, scanner.mark(), 0), scanner };
  };

  const startFile = Effect.fnUntraced(function* (file: NewFile): Effect.fn.Return<void, LogError> {
    if (failure !== undefined) return yield* failure;
    yield* commit;
    if (active !== undefined) yield* trim(active);
    yield* syncing.withPermit(
      onDisk(file.name, () => {
        const previous = active;
        active = create(file);
        publish(active.published);
        previous?.handle.close();
      }),
    );
  }, latch);

  const flush = syncing.withPermit(
    Effect.suspend(() =>
      active === undefined || failure !== undefined || active.synced === active.published.offset
        ? Effect.void
        : Effect.ignore(latch(sync(active, active.published.offset, false))),
    ),
  );

  if (recovered !== undefined) {
    const { path } = recovered.end.file;
    const handle = yield* onDisk(path, () => disk.open(path, "existing"));
    active = activate(recovered.head, handle, recovered.end, recovered.marked);
  }
  yield* Effect.addFinalizer(() => Effect.map(flush, () => active?.handle.close()));
  if (durability === "write") yield* Effect.forkScoped(Effect.forever(Effect.delay(flush, BACKGROUND_SYNC_MS)));

  return {
    startFile,
    append: (events) =>
      onActive((file) => {
        const warned = file.scanner.stray !== undefined;
        return Effect.flatMap(
          onDisk(file.path, () => append(file, events)),
          () => (warned ? Effect.void : warnOfStray(file)),
        );
      }),
    patch: (offset, bytes) =>
      onActive((file) =>
        offset >= file.scanner.boundary && offset + bytes.length <= file.scanner.offset
          ? onDisk(file.path, () => file.handle.write(bytes, offset))
          : Effect.die(new RangeError("only an open transaction can be patched")),
      ),
    offset: () => active?.scanner.offset ?? 0,
    commit,
    commitUrgently: Effect.andThen(Effect.sync(noteUrgentCommit), commitWith(true)),
    rollback: Effect.suspend(() => {
      if (recovered?.damage !== undefined) return Effect.fail(recovered.damage);
      const clean =
        active === undefined || (failure === undefined && active.scanner.offset === active.published.offset);
      return Effect.map(active === undefined || clean ? Effect.void : latch(trim(active)), () => {
        failure = undefined;
      });
    }),
  };
});
