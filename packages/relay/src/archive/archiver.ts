/** Brings the archive up to the mirror's end, file by file. */

import { filesBetween } from "@binrelay/protocol/binlog";
import { Effect, type Scope } from "effect";
import {
  type LogError,
  type LogFile,
  type Position,
  type PurgeableLog,
  precedes,
  type SourceProfile,
} from "../log/index.ts";
import type { ArchiveAccess } from "./access.ts";
import { ArchiveRefusal, anotherHistory } from "./errors.ts";
import { folderOf, lastFile, type Manifest, timelineOf } from "./format.ts";
import { findMatch, type Match } from "./matching.ts";
import { firstManifest, withAmendments, withNextFile } from "./next-manifest.ts";
import { makeUpload, type Upload, type UploadError } from "./upload.ts";

interface ArchiverOptions extends ArchiveAccess {
  readonly mirror: PurgeableLog;
  readonly isEncrypted: boolean;
  profile(): SourceProfile | undefined;
  /** Runs before the mirror may lose the files that a manifest lists. */
  onManifest(manifest: Manifest): Effect.Effect<void, LogError>;
}

interface Archiver {
  /** Archives what the mirror has now. If that takes another relay's bytes, it says so. One caller at a time. */
  readonly catchUp: Effect.Effect<string | undefined, UploadError>;
  /** Whether the last `catchUp` got as far as finding that the archive's last file is this mirror's. */
  hasJoined(): boolean;
  /** The place in the mirror up to which the archive is known to have it. */
  reached(): Position | undefined;
  /** Of the archive's last file. */
  upload(): Upload | undefined;
  uploadedBytes(): number;
}

const IF_LOST = "; if it is lost, give this relay an empty data directory";

/** What a pass over one file leaves to do. */
type Outcome = "go on" | "done" | { readonly waitsFor: string };

/** For a mirror whose last file the archive has closed. More of it means that another relay left a server first. */
const overtaken = ({ file, entry }: Match, target: Position): Outcome => {
  const size = entry.closed?.size ?? 0;
  if (file.number > target.file.number || target.offset <= size) return "done";
  return { waitsFor: `another relay ended ${file.name} at ${size} and went on; this relay has more of it` };
};

export const makeArchiver = Effect.fnUntraced(function* (
  options: ArchiverOptions,
): Effect.fn.Return<Archiver, LogError, Scope.Scope> {
  const { objects, manifests, mirror, isEncrypted, profile } = options;
  const hold = yield* mirror.hold("the archive");
  let current: Upload | undefined;
  let matched: Match | undefined;
  let uploadedBytes = 0;
  let hasJoined = false;

  const settle = Effect.fnUntraced(function* (manifest: Manifest): Effect.fn.Return<Match | undefined, LogError> {
    yield* options.onManifest(manifest);
    matched = yield* findMatch(mirror, mirror.files(), manifest);
    if (matched !== undefined) hold.moveTo(matched.file.number);
    return matched;
  });
  const remembered = manifests.current();
  if (remembered !== undefined) yield* Effect.ignore(settle(remembered));

  const begin = (manifest: Manifest, file: LogFile): Effect.Effect<Upload, LogError> => {
    const entry = lastFile(manifest);
    const onStored = (bytes: number): void => {
      uploadedBytes += bytes;
    };
    return makeUpload({ objects, mirror, file, entry, timeline: timelineOf(manifest, entry), isEncrypted, onStored });
  };

  /** A file is listed only once its first segment is stored, so that every listed file can be read. */
  const list = Effect.fnUntraced(function* (manifest: Manifest, file: LogFile): Effect.fn.Return<Outcome, UploadError> {
    const upload = yield* begin(manifest, file);
    // Without a look first, so that a first claim which is another's has its head checked.
    yield* upload.step;
    if (upload.offset() === 0) {
      return {
        waitsFor: `another relay has claimed more of ${file.name} than this one has, and must store it${IF_LOST}`,
      };
    }
    yield* manifests.propose(manifest);
    return "go on";
  });

  const close = Effect.fnUntraced(function* (
    manifest: Manifest,
    upload: Upload,
    following: LogFile,
  ): Effect.fn.Return<Outcome, UploadError> {
    const { file, entry, segments } = upload;
    const size = yield* mirror.size(file);
    const isRotation = following.timeline === file.timeline && filesBetween(file.name, following.name) === 1;
    // Another relay may have got more of this file before its server was lost. Whichever writes first decides.
    if (!isRotation && upload.boundary().offset === size && !segments.isEnded) yield* upload.end;
    const end = upload.boundary();
    if (end.offset !== size || !(isRotation || segments.isEnded)) {
      const where = `this relay's ${file.name} ends at ${size}, and the archive's at ${end.offset}`;
      return { waitsFor: `${where}; the relay that archived that must add the next file${IF_LOST}` };
    }
    yield* upload.dropUnfinished;
    const rotation = {
      match: { file, entry },
      end,
      storedBytes: segments.storedBytes,
      closedAt: yield* mirror.modifiedAt(file),
      next: yield* mirror.head(following),
      profile: profile(),
    };
    return yield* list(withNextFile(manifest, rotation), following);
  });

  const advance = Effect.fnUntraced(function* (target: Position): Effect.fn.Return<Outcome, UploadError> {
    const manifest = manifests.current();
    if (manifest === undefined) {
      const first = mirror.files()[0] as LogFile;
      return yield* list(firstManifest(yield* mirror.head(first), isEncrypted, profile()), first);
    }
    const match = yield* settle(manifest);
    const last = lastFile(manifest);
    if (match?.entry !== last) {
      if (match !== undefined && match.file.number >= target.file.number) return overtaken(match, target);
      return yield* anotherHistory(`it ends in ${folderOf(last)}, a file that this relay does not have`);
    }
    if (manifest.encrypted !== isEncrypted) {
      const fix = manifest.encrypted ? "set archive.encrypt" : "remove archive.encrypt";
      const message = `the archive is ${manifest.encrypted ? "" : "not "}encrypted; ${fix}, or use another archive.url`;
      return yield* new ArchiveRefusal({ message });
    }
    const { file } = match;
    const upload =
      current?.entry.number === last.number && current.file === file ? current : yield* begin(manifest, file);
    current = upload;
    yield* upload.look;
    hasJoined = true;
    while (precedes({ file, offset: upload.offset() }, target) && (yield* upload.step));

    const following = file.number < target.file.number ? mirror.file(file.number + 1) : undefined;
    if (following !== undefined) return yield* close(manifest, upload, following);
    if (upload.segments.isEnded && upload.offset() < target.offset) {
      return {
        waitsFor: `another relay ended ${file.name} at ${upload.boundary().offset}, and must add the next file`,
      };
    }
    const changed = withAmendments(manifest, match);
    if (changed !== undefined) yield* manifests.propose(changed);
    return changed === undefined ? "done" : "go on";
  });

  const upload = (): Upload | undefined => {
    const manifest = manifests.current();
    return manifest && current?.entry.number === lastFile(manifest).number ? current : undefined;
  };

  return {
    upload,
    hasJoined: () => hasJoined,
    uploadedBytes: () => uploadedBytes,
    reached: () => {
      if (matched === undefined) return undefined;
      const { file, entry } = matched;
      return { file, offset: entry.closed?.size ?? (current?.file === file ? current.boundary().offset : 0) };
    },
    catchUp: Effect.gen(function* () {
      const target = mirror.end();
      hasJoined = false;
      yield* manifests.refresh;
      if (target === undefined) return undefined;
      for (;;) {
        const outcome = yield* advance(target);
        if (outcome !== "go on") return outcome === "done" ? undefined : outcome.waitsFor;
      }
    }),
  };
});
