/** Which segments a file has in the store, and what their claims say. */

import { Effect } from "effect";
import { type FileHead, headIn, type LogError, type LogFile, lastMarkIn, type Mark } from "../log/index.ts";
import { badObject } from "./errors.ts";
import { type Claim, claimKey, decodeClaim, type FileFolder, folderOf, parseKey } from "./format.ts";
import type { Objects } from "./objects/index.ts";

/** More than a binlog of 1 GiB would have with a segment for each transaction. */
const MAX_OBJECTS_IN_FILE = 20_000_000;
/** A quiet server's file can have a million objects. A page is what is in memory, and what holds up the event loop. */
const PAGE_LENGTH = 4000;

interface FolderObject {
  readonly key: string;
  readonly size: number;
  readonly start: number;
  readonly isClaim: boolean;
}

/** Gives `visit` the file's claims and segments that sort after the key `after`, in order, a page at a time. */
export const listFolder = Effect.fnUntraced(function* (
  objects: Objects,
  file: FileFolder,
  after: string | undefined,
  visit: (page: ReadonlyArray<FolderObject>) => Effect.Effect<void, LogError>,
): Effect.fn.Return<void, LogError> {
  const folder = folderOf(file);
  for (let last = after, count = 0; count < MAX_OBJECTS_IN_FILE; count += PAGE_LENGTH) {
    const listed = yield* objects.list({ folder, after: last, limit: PAGE_LENGTH });
    yield* visit(
      listed.flatMap((object) => {
        const parsed = parseKey(file, object.key);
        return parsed ? [{ ...object, ...parsed }] : [];
      }),
    );
    if (listed.length < PAGE_LENGTH) return;
    last = listed.at(-1)?.key;
  }
  return yield* badObject(folder, "holds impossibly many objects");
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
    return listFolder(objects, this.file, this.lastKey, (page) =>
      Effect.sync(() => {
        for (const { key, start, size, isClaim } of page) if (!isClaim) this.add(key, start, size);
      }),
    );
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
