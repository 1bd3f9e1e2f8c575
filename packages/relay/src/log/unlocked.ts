/** Reading a log's folder without its lock, while a relay may append, take back a tail, rotate and purge there. */

import { Effect, Result } from "effect";
import { Catalog, type LogKind } from "./catalog.ts";
import { Disk, onDisk } from "./disk.ts";
import { scan } from "./file-reader.ts";
import type { FileHead, LogError, LogFile, Mark } from "./log.ts";
import { Scanner } from "./scanner.ts";
import type { FileBytes } from "./store.ts";
import { readSyncedEnd } from "./synced-end.ts";
import { judgeBadEvent } from "./torn-tail.ts";

/** A relay that purges faster than its log can be read would otherwise keep a command going for ever. */
const MOST_LISTINGS = 10;

/** A log's files at one moment. Its constructor and methods throw what the disk reports. */
export class Listing {
  readonly catalog: Catalog;
  /** Set if the newest timeline has lost all its files. To a catalog alone, they look purged. */
  readonly loss: string | undefined;
  private latest: Catalog;

  constructor(
    private readonly disk: Disk,
    readonly directory: string,
    private readonly kind: LogKind,
  ) {
    // Read first: a file is listed before it is noted, and the newest is never purged.
    const newest = readSyncedEnd(disk, directory)?.fileNumber ?? 0;
    this.catalog = this.latest = this.list();
    const last = this.catalog.files.at(-1);
    const lost = last === undefined ? "all its files" : `the files after ${last.path}`;
    this.loss = newest > (last?.number ?? 0) ? `${directory} has lost ${lost}` : undefined;
  }

  /** A file that is gone, but that a new listing still has, was lost and not purged. */
  isPurged(file: LogFile): boolean {
    if (this.disk.stat(file.path) !== undefined) return false;
    if (this.latest.file(file.number) !== undefined) this.latest = this.list();
    return this.latest.file(file.number) === undefined;
  }

  /** Purges take the oldest file first, so none fell between a catalog's reads if its oldest file is still there. */
  private list(): Catalog {
    for (let count = 1; ; count++) {
      const catalog = new Catalog(this.disk, this.directory, this.kind);
      const [oldest] = catalog.files;
      if (count === MOST_LISTINGS || (oldest && this.disk.stat(oldest.path))) return catalog;
    }
  }
}

/** Runs `read` again on a new listing if it missed a file, or if all the listed files were purged meanwhile. */
export const withListing = Effect.fnUntraced(function* <A>(
  directory: string,
  kind: LogKind,
  read: (listing: Listing) => Effect.Effect<A, LogError>,
): Effect.fn.Return<A, LogError> {
  const disk = yield* Disk;
  for (let count = 1; ; count++) {
    const listing = yield* onDisk(directory, () => new Listing(disk, directory, kind));
    const result = yield* Effect.result(read(listing));
    const last = listing.catalog.files.at(-1);
    const missedFile = Result.isFailure(result) && result.failure.reason === "missing";
    const isOutdated = missedFile || (yield* onDisk(directory, () => last !== undefined && listing.isPurged(last)));
    if (!isOutdated || count === MOST_LISTINGS) return yield* Effect.fromResult(result);
  }
});

/**
 * The end of the last whole transaction in the first `size` bytes of a log's last file. An unfinished tail is no error.
 * The relay may replace such a tail between two reads of it, so only damage that is found twice at one offset counts.
 */
export const scanLastFile = Effect.fnUntraced(function* (
  source: FileBytes,
  head: FileHead,
  from: Mark,
  size: number,
  synced: number | undefined,
): Effect.fn.Return<Mark, LogError> {
  const disk = yield* Disk;
  let damagedAt: number | undefined;
  for (let scanner = new Scanner(head, from); ; scanner = new Scanner(head, scanner.mark())) {
    const scanned = yield* Effect.result(scan(source, head, scanner, size));
    if (Result.isSuccess(scanned)) return scanner.mark();
    const { offset } = scanner;
    if (scanned.failure.reason !== "damaged") return yield* scanned.failure;
    const fault = yield* onDisk(from.file.path, () => judgeBadEvent(disk, head, offset, size, synced));
    if (fault !== "damage") return scanner.mark();
    if (offset === damagedAt) return yield* scanned.failure;
    damagedAt = offset;
  }
});
