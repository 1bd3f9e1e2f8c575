/** The mirror with the archive under it: one log, whose files before the first local one are read from the archive. */

import { Effect, type Scope } from "effect";
import {
  type FileContents,
  type Hold,
  Holds,
  Listeners,
  type Log,
  type LogError,
  type LogFile,
  type LogStore,
  type Timeline,
} from "../log/index.ts";
import { type ArchivedFile, KnownFiles, pruned, timelineFrom } from "./archived-files.ts";
import type { ArchiveContents } from "./contents.ts";
import { type Manifest, timelineOf } from "./format.ts";
import { beginAlike, findMatch } from "./matching.ts";

interface Layered {
  readonly store: LogStore;
  /** Takes in a manifest. Call it before the mirror may lose a file that only this manifest lists. */
  show(manifest: Manifest): Effect.Effect<void, LogError>;
  archived(fileNumber: number): ArchivedFile | undefined;
  /** A reader that needs the file with this number in the archive, if any does. */
  holderOf(archiveNumber: number): string | undefined;
}

export const makeLayered = Effect.fnUntraced(function* (
  mirror: Log,
  contents: ArchiveContents,
): Effect.fn.Return<Layered, never, Scope.Scope> {
  const local = mirror.store;
  const known = new KnownFiles();
  const holds = new Holds();
  const fileChanges = new Listeners();
  /** The archive's number for each of the mirror's timelines that it is known to have. */
  const links = new Map<number, number>();
  let manifest: Manifest | undefined;
  let below = new Map<number, ArchivedFile>();
  let files = local.files();
  let earlier: ReadonlyArray<Timeline> = [];
  let fileShift = 0;

  const findBelow = (first: LogFile, listed: Manifest): Array<ArchivedFile> => {
    const { files: entries, timelines, encrypted } = listed;
    const linked = links.get(first.timeline.number);
    const seam = entries.find(({ timeline, name }) => timeline === linked && name === first.name);
    if (seam === undefined) return [];
    const shift = { files: first.number - seam.number, timelines: first.timeline.number - seam.timeline };
    const all = known.update(timelines, entries[0]?.number ?? 0, shift);
    // Across a failover that the two saw differently, a reader could get a transaction twice, or not at all.
    const mayCross = beginAlike(first.timeline, timelineFrom(timelineOf(listed, seam)));
    earlier = all.filter(({ number }) => number < (local.timelines()[0]?.number ?? 0));
    fileShift = shift.files;
    return (
      entries
        .filter(({ number, timeline }) => number < seam.number && (mayCross || timeline === seam.timeline))
        // A feed names its files for these numbers.
        .filter(({ number }) => number + shift.files > 0)
        .map((entry) => ({ entry, file: known.file(entry), isEncrypted: encrypted, size: entry.closed?.size ?? 0 }))
    );
  };

  const rebuild = (): void => {
    const [first] = local.files();
    const found = first && manifest ? findBelow(first, manifest) : [];
    below = new Map(found.map((archived) => [archived.file.number, archived]));
    files = [...found.map(({ file }) => file), ...local.files()];
    fileChanges.notify();
  };
  yield* Effect.acquireRelease(
    Effect.sync(() => local.watchFiles(rebuild)),
    (stop) => Effect.sync(stop),
  );

  const show = Effect.fnUntraced(function* (next: Manifest): Effect.fn.Return<void, LogError> {
    const [linksBefore, isNew] = [links.size, next !== manifest];
    // A new manifest may list a later copy of a file that an earlier timeline has too.
    for (const { number } of local.timelines().filter((timeline) => isNew || !links.has(timeline.number))) {
      const own = local.files().filter(({ timeline }) => timeline.number === number);
      const match = own.length > 0 ? yield* findMatch(mirror, own, next) : undefined;
      if (match !== undefined) links.set(number, match.entry.timeline);
    }
    manifest = next;
    if (isNew || links.size > linksBefore) rebuild();
  });

  const remote = contents.through((file) => {
    const found = below.get(file.number);
    return found ? Effect.succeed(found) : Effect.fail(pruned(file));
  });

  /** By number, as a reader may have the file from before it was purged, and it may be purged during the call. */
  const fromEither = <A>(
    wanted: LogFile,
    use: (from: FileContents, file: LogFile) => Effect.Effect<A, LogError>,
  ): Effect.Effect<A, LogError> => {
    const file = local.file(wanted.number);
    if (file === undefined) return use(below.has(wanted.number) ? remote : local, wanted);
    return Effect.catchIf(
      use(local, file),
      ({ reason }) => reason === "missing" && below.has(wanted.number),
      () => use(remote, wanted),
    );
  };

  /** A reader that is still in the archive will find there whatever the mirror loses meanwhile. */
  const hold = Effect.fnUntraced(function* (holder: string): Effect.fn.Return<Hold, never, Scope.Scope> {
    const [onDisk, inArchive] = [yield* local.hold(holder), yield* holds.take(holder)];
    return {
      moveTo: (number) => {
        inArchive.moveTo(number);
        onDisk.moveTo(below.has(number) ? Infinity : number);
      },
    };
  });

  return {
    show,
    archived: (number) => below.get(number),
    holderOf: (number) => (below.has(number + fileShift) ? holds.holderOf(number + fileShift) : undefined),
    store: {
      label: local.label,
      io: local.io,
      end: local.end,
      watch: local.watch,
      watchFiles: fileChanges.add,
      hold,
      timelines: () => (earlier.length > 0 ? [...earlier, ...local.timelines()] : local.timelines()),
      files: () => files,
      file: (number) => local.file(number) ?? below.get(number)?.file,
      isOnDisk: ({ number }) => !below.has(number),
      knownSize: (file) => below.get(file.number)?.size ?? local.knownSize(local.file(file.number) ?? file),
      read: (wanted, ...span) => fromEither(wanted, (from, file) => from.read(file, ...span)),
      cachedHead: (wanted) => fromEither(wanted, (from, file) => from.cachedHead(file)),
      countMarkPages: (wanted) => fromEither(wanted, (from, file) => from.countMarkPages(file)),
      markPage: (wanted, index) => fromEither(wanted, (from, file) => from.markPage(file, index)),
    },
  };
});
