/** Which segments a file has in the store, and what their claims say. */

import { Effect } from "effect";
import { type FileHead, headIn, type LogError, type LogFile, lastMarkIn, type Mark } from "../log/index.ts";
import { badObject } from "./errors.ts";
import { type Claim, claimKey, decodeClaim, type FileFolder, folderOf, parseKey } from "./format.ts";
import type { Objects } from "./objects/index.ts";

const MAX_OBJECTS_IN_FILE = 2_000_000;

export const listFolder = Effect.fnUntraced(function* (
  objects: Objects,
  file: FileFolder,
  after?: string,
): Effect.fn.Return<ReadonlyArray<{ key: string; size: number; start: number; isClaim: boolean }>, LogError> {
  const folder = folderOf(file);
  const listed = yield* objects.list({ folder, after, limit: MAX_OBJECTS_IN_FILE });
  if (listed.length === MAX_OBJECTS_IN_FILE) return yield* badObject(folder, "holds impossibly many objects");
  return listed.flatMap((object) => {
    const parsed = parseKey(file, object.key);
    return parsed ? [{ ...object, ...parsed }] : [];
  });
});

/** A file's segments, as far as they have been listed. */
export class SegmentList {
  /** Where each starts, in order. */
  readonly starts: Array<number> = [];
  storedBytes = 0;
  /** Whether an empty object follows the last, so that no more can be added. */
  isEnded = false;
  private lastKey: string | undefined;

  constructor(readonly file: FileFolder) {}

  /** Lists only what follows the last known segment. Each is stored before the next is claimed, so none is missed. */
  extend(objects: Objects): Effect.Effect<void, LogError> {
    return Effect.map(listFolder(objects, this.file, this.lastKey), (listed) => {
      for (const { key, start, size, isClaim } of listed) if (!isClaim) this.add(key, start, size);
    });
  }

  add(key: string, start: number, size: number): void {
    if (start <= (this.starts.at(-1) ?? -1)) return;
    if (size === 0) {
      this.isEnded = true;
      return;
    }
    this.starts.push(start);
    this.storedBytes += size;
    // An empty object that others follow was emptied by accident, and ends nothing.
    [this.lastKey, this.isEnded] = [key, false];
  }

  /** How many segments start before `offset`. */
  countBefore(offset: number): number {
    let low = 0;
    for (let high = this.starts.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((this.starts[middle] as number) < offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

export const fetchClaim = Effect.fnUntraced(function* (
  objects: Objects,
  file: FileFolder,
  start: number,
): Effect.fn.Return<Claim, LogError> {
  const bytes = yield* objects.get(claimKey(file, start));
  return yield* bytes ? decodeClaim(file, start, bytes) : badObject(claimKey(file, start), "is missing");
});

export const headBytes = (first: Claim): Buffer => Buffer.from(first.head ?? "", "base64");

export const headInClaim = (first: Claim, folder: FileFolder, file: LogFile): Effect.Effect<FileHead, LogError> =>
  Effect.flatMap(headIn(headBytes(first), file), (head) =>
    head ? Effect.succeed(head) : Effect.fail(badObject(claimKey(folder, 0), "is damaged: its head is cut short")),
  );

/** The last point between transactions that is known once the claim's segment is stored. */
export const lastBoundary = (claim: Claim, head: FileHead): Mark => ({
  ...lastMarkIn(claim.marks, head, () => true),
  committed: claim.committed,
});
