/** Removes a log's oldest files, short of those that readers hold. The disk's work is done off the event loop. */

import { Effect, type Scope, Semaphore } from "effect";
import type { Catalog } from "./catalog.ts";
import { inBackground } from "./disk.ts";
import type { Hold, LogError, PurgeResult, StoredLog } from "./log.ts";

export const makePurging = (catalog: Catalog, directory: string): Pick<StoredLog, "hold" | "purge"> => {
  const holds = new Set<{ readonly holder: string; from: number }>();
  const purging = Semaphore.makeUnsafe(1);

  const hold = (holder: string): Effect.Effect<Hold, never, Scope.Scope> => {
    const entry = { holder, from: 0 };
    const moveTo = (fileNumber: number): void => {
      entry.from = fileNumber;
    };
    return Effect.acquireRelease(
      Effect.sync(() => holds.add(entry)),
      () => Effect.sync(() => holds.delete(entry)),
    ).pipe(Effect.as({ moveTo }));
  };

  /** The holds are looked at anew for each file, since a reader may come while the one before is being removed. */
  const removeBefore = async (fileNumber: number): Promise<PurgeResult> => {
    const removed: Array<string> = [];
    for (;;) {
      await catalog.syncRemoval();
      const [oldest, next] = catalog.files;
      if (oldest === undefined || next === undefined || oldest.number >= fileNumber) {
        return { removed, heldBy: undefined };
      }
      const held = [...holds].find(({ from }) => from <= oldest.number);
      if (held !== undefined) return { removed, heldBy: held.holder };
      await catalog.removeOldest();
      removed.push(oldest.name);
    }
  };

  const purge = (fileNumber: number): Effect.Effect<PurgeResult, LogError> =>
    inBackground(directory, () => removeBefore(fileNumber)).pipe(
      Effect.tap(catalog.indexing.withPermit(inBackground(directory, () => catalog.forgetRemoved()))),
      Effect.uninterruptible,
      purging.withPermit,
    );

  return { hold, purge };
};
