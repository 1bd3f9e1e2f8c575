/** Finds where a log ends after a stop of any kind. A torn tail is cut; damage is reported and left as it is. */

import { join } from "node:path";
import { FIRST_EVENT_OFFSET } from "@binrelay/protocol/binlog";
import { Effect, Result } from "effect";
import type { Catalog } from "./catalog.ts";
import { type Disk, type DiskFile, onDisk, withFile } from "./disk.ts";
import { diskContents } from "./disk-store.ts";
import { damaged, readHead, scan } from "./file-reader.ts";
import { type Durability, type FileHead, LogError, type LogFile, type Mark, type OpenFile } from "./log.ts";
import { appendMarks, dropMarksAfter, lastMark, MARK_SPACING } from "./marks.ts";
import { Scanner } from "./scanner.ts";
import { syncedLength } from "./synced-end.ts";
import type { Io } from "./thread-io.ts";
import { BLOCK, firstBlankSector, judgeBadEvent, wasNeverWhole } from "./torn-tail.ts";

interface RecoveryOptions {
  readonly disk: Disk;
  readonly io: Io;
  readonly catalog: Catalog;
  readonly directory: string;
  readonly durability: Durability;
}

export interface Recovered extends OpenFile {
  readonly damage: LogError | undefined;
}

/** Undefined for a file that is missing, or whose creation was cut short. */
const headIfWhole = ({ disk, io }: RecoveryOptions, file: LogFile): Effect.Effect<FileHead | undefined, LogError> =>
  readHead(diskContents(disk, io), file).pipe(
    Effect.flatMap((head) =>
      head
        ? Effect.succeed(head)
        : Effect.fail(damaged({ file, offset: FIRST_EVENT_OFFSET }, "it ends inside its first events")),
    ),
    Effect.catch((error) =>
      onDisk(file.path, () => {
        if (!wasNeverWhole(disk, file)) throw error;
        return undefined;
      }),
    ),
  );

/**
 * What the last process wrote after its last mark may be in the page cache alone. If its sync failed, the kernel has
 * even marked those pages clean, and only writing them again makes the next sync cover them.
 */
const rewrite = (disk: Disk, file: LogFile, handle: DiskFile, from: number, to: number): void => {
  for (let at = from; at < to; at += BLOCK) handle.write(disk.read(file.path, at, Math.min(BLOCK, to - at)), at);
};

/**
 * The note of what was synced can be behind, so a tail with a lost page might hold acknowledged transactions that were
 * damaged later. A copy lets the operator have them if the source cannot send them again.
 */
const setAside = (disk: Disk, file: LogFile, from: number, size: number, path: string): Effect.Effect<void> =>
  onDisk(path, () =>
    withFile(disk, path, "create", (copy) => {
      for (let at = from; at < size; at += BLOCK) copy.write(disk.read(file.path, at, BLOCK), at - from);
      copy.sync();
    }),
  ).pipe(
    Effect.match({
      onSuccess: () => `a copy is in ${path}`,
      onFailure: ({ message }) => `no copy is kept: ${message}`,
    }),
    Effect.flatMap((copy) => Effect.logWarning(`${file.path} lost unsynced pages after offset ${from}; ${copy}`)),
  );

const recoverFile = Effect.fnUntraced(function* (
  { disk, io, directory, durability }: RecoveryOptions,
  head: FileHead,
): Effect.fn.Return<Recovered, LogError> {
  const { file } = head.start;
  const synced = yield* onDisk(file.path, () => syncedLength(disk, directory, file));
  const size = yield* onDisk(file.path, () => disk.stat(file.path)?.size ?? 0);
  const known = yield* onDisk(file.path, () => lastMark(disk, head, () => true));
  if (known.offset > size) {
    yield* Effect.logWarning(`${file.path} once reached offset ${known.offset}, and has been cut to ${size}`);
    yield* onDisk(file.path, () => dropMarksAfter(disk, head, size));
  }
  const from = known.offset > size ? yield* onDisk(file.path, () => lastMark(disk, head, () => true)) : known;

  let mark = from;
  const scanner = new Scanner(head, from);
  const found: Array<Mark> = [];
  const noteMarks = (): boolean => {
    if (scanner.boundary - mark.offset >= MARK_SPACING) {
      mark = scanner.mark();
      found.push(mark);
    }
    return false;
  };
  // Without checksums a lost page looks like an event's own zeros. The writer syncs its note before it shows those.
  const notesZeros = !head.format.checksummed && durability === "fsync" && synced !== undefined;
  const blank = notesZeros
    ? yield* onDisk(file.path, () => firstBlankSector(disk, file, Math.max(synced, from.offset), size))
    : undefined;
  const scanned = yield* Effect.result(scan(diskContents(disk, io), head, scanner, blank ?? size, noteMarks));
  const end = scanner.mark();
  let lostPage = blank !== undefined;
  let damage: LogError | undefined;
  if (Result.isFailure(scanned)) {
    if (scanned.failure.reason !== "damaged") return yield* scanned.failure;
    const fault = yield* onDisk(file.path, () => judgeBadEvent(disk, head, scanner.offset, size, synced));
    lostPage = fault === "lost page";
    if (fault === "damage") {
      const advice = `restore the file, or give up its last ${size - end.offset} bytes by cutting it to ${end.offset}`;
      damage = new LogError({ reason: "damaged", message: `${scanned.failure.message}; stop the relay and ${advice}` });
    }
  }
  if (lostPage) yield* setAside(disk, file, end.offset, size, join(directory, "cut-tail"));
  if (damage === undefined && end.offset < (synced ?? 0)) {
    yield* Effect.logError(
      `${file.path} was synced up to offset ${synced}, and is now whole only up to ${end.offset}; the rest must come again`,
    );
  }
  const cut = damage === undefined && end.offset < size;
  yield* onDisk(file.path, () =>
    withFile(disk, file.path, "existing", (handle) => {
      if (cut) handle.truncate(end.offset);
      rewrite(disk, file, handle, from.offset === FIRST_EVENT_OFFSET ? 0 : from.offset, end.offset);
      handle.sync();
    }),
  );
  if (cut) yield* Effect.logWarning(`cut an unfinished tail of ${size - end.offset} bytes from ${file.path}`);
  if (found.length > 0) yield* Effect.ignore(onDisk(file.path, () => appendMarks(disk, file, found)));
  return { head, end, marked: mark.offset, damage };
});

/** Undefined for a log with no file. Reads the last file from its last mark, and no other. */
export const recover = Effect.fnUntraced(function* (
  options: RecoveryOptions,
): Effect.fn.Return<Recovered | undefined, LogError> {
  const { catalog } = options;
  for (let last = catalog.files.at(-1); last !== undefined; last = catalog.files.at(-1)) {
    const file = last;
    const head = yield* headIfWhole(options, file);
    if (head !== undefined) {
      yield* onDisk(file.path, () => catalog.settle());
      return yield* recoverFile(options, head);
    }
    yield* Effect.logWarning(`dropped ${file.path}, which is missing or ends before its first transaction`);
    yield* onDisk(file.path, () => catalog.dropLast());
  }
  return undefined;
});
