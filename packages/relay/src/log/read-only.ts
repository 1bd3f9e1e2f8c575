/** Opens a log's folder for a command that only reads it. It takes no lock, and a relay may be writing there. */

import { Effect } from "effect";
import type { LogKind } from "./catalog.ts";
import { Disk, onDisk } from "./disk.ts";
import { makeDiskStore } from "./disk-store.ts";
import { missing, readHead } from "./file-reader.ts";
import type { LogError } from "./log.ts";
import { lastMark } from "./marks.ts";
import type { LogStore } from "./store.ts";
import { syncedLength } from "./synced-end.ts";
import { currentIo } from "./thread-io.ts";
import { isIndexed, wasNeverWhole } from "./torn-tail.ts";
import { type Listing, scanLastFile, withListing } from "./unlocked.ts";

interface StoreToRead extends LogStore {
  /** Says what the log once had beyond its end, if it has lost anything. */
  readonly loss: string | undefined;
}

const openListed = Effect.fnUntraced(function* (
  { catalog, directory, loss }: Listing,
  label: string,
): Effect.fn.Return<StoreToRead, LogError> {
  const disk = yield* Disk;
  const store = makeDiskStore(disk, yield* currentIo, catalog, label);
  const last = catalog.files.at(-1);
  // Asked first, since the relay may finish and index the file at any moment.
  const hadHead = last !== undefined && (yield* onDisk(last.path, () => isIndexed(disk, last))) === true;
  const lacksHead = last !== undefined && (yield* onDisk(last.path, () => wasNeverWhole(disk, last)));
  const lostFile = hadHead && lacksHead ? `${last.path} is missing, or has lost its contents` : loss;
  const files = lacksHead ? catalog.files.slice(0, -1) : catalog.files;
  const file = files.at(-1);
  const head = file && (yield* readHead(store, file));
  if (file === undefined || head === undefined) return { ...store, loss: lostFile };

  const synced = yield* onDisk(file.path, () => syncedLength(disk, directory, file));
  const size = yield* onDisk(file.path, () => store.knownSize(file));
  if (size === undefined) return yield* missing(file);
  const from = yield* onDisk(file.path, () => lastMark(disk, head, ({ offset }) => offset <= size));
  const end = yield* scanLastFile(store, head, from, size, synced);
  store.publish(end);
  const lostTail = `${file.path} once reached offset ${synced}, and is now whole only up to ${end.offset}`;
  return {
    ...store,
    files: () => files,
    file: (number) => (number > file.number ? undefined : store.file(number)),
    loss: lostFile ?? (end.offset < (synced ?? 0) ? lostTail : undefined),
  };
});

/** The store ends after the last whole transaction that is there now. Damage in the last file is an error. */
export const openStoreToRead = (
  directory: string,
  kind: LogKind,
  label: string,
): Effect.Effect<StoreToRead, LogError> => withListing(directory, kind, (listing) => openListed(listing, label));
