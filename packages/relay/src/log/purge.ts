/** Removes a log's oldest files, short of those that readers hold. The disk's work is done off the event loop. */

import { Effect, Semaphore } from "effect";
import type { Catalog } from "./catalog.ts";
import { inBackground } from "./disk.ts";
import type { Holds } from "./holds.ts";
import type { LogError, PurgeableLog, PurgeResult } from "./log.ts";

export const makePurge = (catalog: Catalog, holds: Holds, directory: string): PurgeableLog["purge"] => {
  const purging = Semaphore.makeUnsafe(1);

  /** The holds are looked at anew for each file, since a reader may come while the one before is being removed. */
  const removeBefore = async (fileNumber: number): Promise<PurgeResult> => {
    const removed: Array<string> = [];
    for (;;) {
      await catalog.syncRemoval();
      const [oldest, next] = catalog.files;
      if (oldest === undefined || next === undefined || oldest.number >= fileNumber) {
        return { removed, heldBy: undefined };
      }
      const heldBy = holds.holderOf(oldest.number);
      if (heldBy !== undefined) return { removed, heldBy };
      await catalog.removeOldest();
      removed.push(oldest.name);
    }
  };

  return (fileNumber: number): Effect.Effect<PurgeResult, LogError> =>
    inBackground(directory, () => removeBefore(fileNumber)).pipe(
      Effect.tap(catalog.indexing.withPermit(inBackground(directory, () => catalog.forgetRemoved()))),
      Effect.uninterruptible,
      purging.withPermit,
    );
};
