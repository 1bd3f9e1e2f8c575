/** Starts an empty mirror from another log: with all its timelines' records, and a copy of its last file. */

import { dirname, join } from "node:path";
import { Effect, type Scope } from "effect";
import { type AdoptedTimeline, Catalog, writeTimeline } from "./catalog.ts";
import { Disk, ensureDirectory, inBackground, onDisk, writeAtomically } from "./disk.ts";
import { type Log, LogError, type Mark } from "./log.ts";
import { encodeMark, marksPath } from "./marks.ts";

const COPY_LENGTH = 1 << 20;

export const isMirrorEmpty = (directory: string): Effect.Effect<boolean, LogError> =>
  Disk.use((disk) => onDisk(directory, () => new Catalog(disk, directory, "mirror").files.length === 0));

/** The mirror appears whole or not at all. `end` is where `from` ends. */
export const adoptHistory = Effect.fnUntraced(function* (
  directory: string,
  from: Log,
  end: Mark,
  timelines: ReadonlyArray<AdoptedTimeline>,
): Effect.fn.Return<void, LogError, Scope.Scope> {
  const disk = yield* Disk;
  const draft = `${directory}.draft`;
  const folder = yield* onDisk(draft, () => {
    disk.remove(draft);
    return timelines.map((each) => writeTimeline(disk, draft, each)).at(-1) as string;
  });
  const copy = { ...end.file, path: join(folder, end.file.name) };

  const handle = yield* Effect.acquireRelease(
    onDisk(copy.path, () => disk.open(copy.path, "create")),
    (opened) => Effect.sync(() => opened.close()),
  );
  for (let offset = 0; offset < end.offset; offset += COPY_LENGTH) {
    const length = Math.min(COPY_LENGTH, end.offset - offset);
    const bytes = yield* from.store.read(end.file, offset, length);
    if (bytes.length < length)
      return yield* new LogError({ reason: "damaged", message: `${end.file.path} is cut short` });
    yield* onDisk(copy.path, () => handle.write(bytes, offset));
  }
  yield* inBackground(copy.path, () => handle.syncInBackground());

  // Short of the end, so that opening the mirror reads the last events and learns what only they can tell.
  const marks = new Map<number, string>();
  for (let offset = COPY_LENGTH; offset < end.offset; offset += COPY_LENGTH) {
    const mark = yield* from.markNear({ file: end.file, offset });
    marks.set(mark.offset, encodeMark(mark));
  }
  yield* onDisk(directory, () => {
    ensureDirectory(disk, dirname(marksPath(copy)));
    writeAtomically(disk, marksPath(copy), [...marks.values()].join(""));
    disk.syncDirectory(folder);
    disk.remove(directory);
    disk.rename(draft, directory);
    disk.syncDirectory(dirname(directory));
  });
}, Effect.scoped);
