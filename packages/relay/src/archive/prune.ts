/** Removes an archive's oldest files: first from the manifest, so that no reader is led to them, then their objects. */

import { Clock, Effect } from "effect";
import type { LogError, Retention } from "../log/index.ts";
import type { ArchiveAccess } from "./access.ts";
import { type FileEntry, folderOf, type Manifest, type TimelineEntry } from "./format.ts";
import { listFolder } from "./segments.ts";

/** Archiving waits meanwhile, so a long list is removed over several rounds. */
const FILES_AT_ONCE = 20;

interface PruneOptions extends ArchiveAccess {
  readonly retention: Retention;
  /** What the last file takes in the store. */
  readonly openBytes: number;
  isHeld(fileNumber: number): boolean;
}

const expired = (manifest: Manifest, options: PruneOptions, now: number): ReadonlyArray<FileEntry> => {
  const { maxAgeMs = Infinity, maxBytes = Infinity } = options.retention;
  let bytes = manifest.files.reduce((sum, { closed }) => sum + (closed?.storedBytes ?? 0), options.openBytes);
  const count = manifest.files.findIndex(({ number, closed }) => {
    if (closed === undefined || (bytes <= maxBytes && now - closed.at <= maxAgeMs)) return true;
    bytes -= closed.storedBytes;
    return options.isHeld(number);
  });
  return manifest.files.slice(0, Math.min(count, FILES_AT_ONCE));
};

const withoutStarts = (timeline: TimelineEntry, gone: ReadonlyArray<FileEntry>): TimelineEntry => {
  const { starts } = timeline.continuity;
  if (starts === undefined) return timeline;
  const names = new Set(gone.filter((file) => file.timeline === timeline.number).map(({ name }) => name));
  const kept = Object.fromEntries(Object.entries(starts).filter(([name]) => !names.has(name)));
  return { ...timeline, continuity: { ...timeline.continuity, starts: kept } };
};

/** Each round removes the objects of the files that the round before gave up, whichever relay that was. */
export const prune = Effect.fnUntraced(function* (options: PruneOptions): Effect.fn.Return<void, LogError> {
  const { objects, manifests } = options;
  const manifest = manifests.current();
  if (manifest === undefined) return;
  for (const file of manifest.pruned) {
    yield* listFolder(objects, file, undefined, (page) => objects.remove(page.map(({ key }) => key)));
    yield* Effect.logInfo(`archive: retention removed ${folderOf(file).slice(0, -1)}`);
  }
  const gone = expired(manifest, options, yield* Clock.currentTimeMillis);
  if (gone.length === 0 && manifest.pruned.length === 0) return;
  const proposal = manifests.propose({
    ...manifest,
    sequence: manifest.sequence + 1,
    timelines: manifest.timelines.map((timeline) => withoutStarts(timeline, gone)),
    files: manifest.files.slice(gone.length),
    pruned: gone.map(({ timeline, name }) => ({ timeline, name })),
  });
  yield* Effect.catchIf(
    proposal,
    ({ reason }) => reason === "disk",
    () => Effect.andThen(manifests.makeRoom, proposal),
  );
});
