/** Finds an archive's newest manifest, and adds the next. Of relays that race to add one, the store picks the winner. */

import { join } from "node:path";
import { Effect, Schema } from "effect";
import { Disk, inBackground, LogError, onDisk, readJson, writeAtomicallyInBackground } from "../log/index.ts";
import { badObject, unavailable } from "./errors.ts";
import { decodeManifest, encodeDocument, MANIFESTS, Manifest, manifestKey, sequenceOf } from "./format.ts";
import type { Objects } from "./objects/index.ts";

/** The older ones serve a reader that has just listed them, and an operator whose newest is damaged. */
const KEPT = 8;
const KEPT_WHEN_FULL = 1;

const Remembered = Schema.Struct({ url: Schema.String, manifest: Manifest });

export interface Manifests {
  /** The newest that has been seen. */
  current(): Manifest | undefined;
  /** Undefined for an archive that nothing has been written to. */
  readonly refresh: Effect.Effect<Manifest | undefined, LogError>;
  /** Tries to add `next`, whose sequence is one above the current. Afterwards `current` is the winner's, or later. */
  propose(next: Manifest): Effect.Effect<void, LogError>;
  /** Removes the older manifests, so that a full store can take one that gives up files. */
  readonly makeRoom: Effect.Effect<void, LogError>;
}

/** Where a relay keeps the newest manifest, so that it knows what the archive has while the store is away. */
export interface Memory {
  readonly dataDir: string;
  readonly url: string;
  /** False for a command, which only reads the data directory. */
  readonly isOwn: boolean;
}

export const makeManifests = Effect.fnUntraced(function* (
  objects: Objects,
  memory?: Memory,
): Effect.fn.Return<Manifests, LogError> {
  const disk = yield* Disk;
  const path = memory && join(memory.dataDir, "archive.json");
  const remembered = path === undefined ? undefined : yield* onDisk(path, () => readJson(disk, path, Remembered));
  let current = remembered?.url === memory?.url ? remembered?.manifest : undefined;
  /** Whether `current` came from the store. */
  let isConfirmed = false;

  const lost = new LogError({
    reason: "damaged",
    message:
      "the archive is not the one that this relay last saw: it is not mounted, or was emptied or replaced" +
      (path === undefined ? "" : `; to go on with what is there now, stop the relay and delete ${path}`),
  });

  const adopt = Effect.fnUntraced(function* (manifest: Manifest): Effect.fn.Return<void, LogError> {
    if (current !== undefined && (manifest.id !== current.id || manifest.sequence < current.sequence)) {
      return yield* lost;
    }
    if (path !== undefined && memory?.isOwn && manifest.sequence !== current?.sequence) {
      const text = JSON.stringify({ url: memory?.url, manifest });
      yield* Effect.uninterruptible(inBackground(path, () => writeAtomicallyInBackground(disk, path, text)));
    }
    [current, isConfirmed] = [manifest, true];
  });

  /** The keys, newest first. `own` need not be fetched. */
  const look = Effect.fnUntraced(function* (
    limit: number,
    own?: Manifest,
  ): Effect.fn.Return<ReadonlyArray<string>, LogError> {
    // Starting after "0" passes over what a file manager or a console leaves in a folder.
    const keys = (yield* objects.list({ folder: MANIFESTS, after: `${MANIFESTS}0`, limit })).map(({ key }) => key);
    const [key] = keys;
    if (key === undefined) return current === undefined ? keys : yield* lost;
    const sequence = sequenceOf(key);
    if (sequence === undefined) return yield* badObject(key, "is not a manifest; remove it");
    if (isConfirmed && sequence === current?.sequence) return keys;
    if (sequence === own?.sequence) return yield* Effect.as(adopt(own), keys);
    const bytes = yield* objects.get(key);
    if (bytes === undefined) return yield* unavailable(`${key} was removed while it was being read`);
    yield* adopt(yield* decodeManifest(key, bytes));
    return keys;
  });

  const removeAfter = (kept: number, keys: ReadonlyArray<string>): Effect.Effect<void, LogError> =>
    objects.remove(keys.slice(kept).filter((key) => sequenceOf(key) !== undefined));

  return {
    current: () => current,
    refresh: Effect.map(look(1), () => current),
    propose: Effect.fnUntraced(function* (next) {
      // In a store that was emptied during this round, a manifest would vouch for files that are gone.
      yield* look(1);
      if ((current?.sequence ?? 0) >= next.sequence) return;
      const isNew = yield* objects.create({ key: manifestKey(next.sequence), bytes: encodeDocument(next) });
      // A relay that is far behind can win a key that was used and removed. Only a listing shows that.
      yield* removeAfter(KEPT, yield* look(4 * KEPT, isNew ? next : undefined));
    }),
    makeRoom: Effect.flatMap(look(4 * KEPT), (keys) => removeAfter(KEPT_WHEN_FULL, keys)),
  };
});
