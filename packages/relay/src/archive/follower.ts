/** The archive alone as a log, which grows each time it is polled. */

import { Effect } from "effect";
import {
  Holds,
  Listeners,
  type LogError,
  type LogFile,
  type LogStore,
  type Mark,
  samePosition,
  type Timeline,
} from "../log/index.ts";
import type { ArchiveAccess } from "./access.ts";
import { type ArchivedFile, KnownFiles, NO_SHIFT, pruned } from "./archived-files.ts";
import { badObject } from "./errors.ts";
import { folderOf, lastFile, type Manifest, segmentKey } from "./format.ts";
import { headInClaim, lastBoundary, SegmentList } from "./segments.ts";

interface Follower {
  readonly store: LogStore;
  /** Two listings, and a claim if there is a new one. One caller at a time. */
  readonly poll: Effect.Effect<void, LogError>;
  archived(fileNumber: number): ArchivedFile | undefined;
}

export const makeFollower = ({ objects, manifests, contents }: ArchiveAccess): Follower => {
  const known = new KnownFiles();
  const [growth, fileChanges] = [new Listeners(), new Listeners()];
  const byNumber = new Map<number, ArchivedFile>();
  let shown: Manifest | undefined;
  let timelines: ReadonlyArray<Timeline> = [];
  let files: ReadonlyArray<LogFile> = [];
  let growing: SegmentList | undefined;
  let end: Mark | undefined;

  const poll = Effect.gen(function* () {
    const manifest = yield* manifests.refresh;
    if (manifest === undefined) return;
    const entry = lastFile(manifest);
    const isEncrypted = manifest.encrypted;
    if (growing === undefined || folderOf(growing.file) !== folderOf(entry)) growing = new SegmentList(entry);
    yield* growing.extend(objects);
    const start = growing.starts.at(-1);
    if (start === undefined) return yield* badObject(segmentKey(entry, 0, isEncrypted), "is missing");
    const [first, last] = [yield* contents.claim(entry, 0), yield* contents.claim(entry, start)];

    // Nothing waits from here on, so readers see the files and the end change together.
    const isNew = manifest !== shown;
    const listed = isNew ? known.update(manifest.timelines, manifest.files[0]?.number ?? 0, NO_SHIFT) : timelines;
    const file = known.file(entry);
    const reached = lastBoundary(last, yield* headInClaim(first, entry, file));
    if (isNew) {
      [shown, timelines, files] = [manifest, listed, manifest.files.map((each) => known.file(each))];
      byNumber.clear();
      for (const each of manifest.files) {
        byNumber.set(each.number, { file: known.file(each), entry: each, isEncrypted, size: each.closed?.size ?? 0 });
      }
    }
    byNumber.set(entry.number, { file, entry, isEncrypted, size: reached.offset, growing });
    const hasGrown = !samePosition(end, reached);
    if (hasGrown) end = reached;
    if (isNew) fileChanges.notify();
    if (hasGrown) growth.notify();
  });

  return {
    poll,
    archived: (number) => byNumber.get(number),
    store: {
      ...contents.through((file) => {
        const found = byNumber.get(file.number);
        return found ? Effect.succeed(found) : Effect.fail(pruned(file));
      }),
      label: "archive",
      timelines: () => timelines,
      files: () => files,
      file: (number) => byNumber.get(number)?.file,
      end: () => end,
      watch: growth.add,
      watchFiles: fileChanges.add,
      // The relays that write the archive prune it, and know nothing of this one's readers.
      hold: new Holds().take,
      isOnDisk: () => false,
      knownSize: ({ number }) => byNumber.get(number)?.size,
    },
  };
};
