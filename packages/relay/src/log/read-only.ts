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
import { wasNeverWhole } from "./torn-tail.ts";
import { type Listing, scanLastFile, withListing } from "./unlocked.ts";

const openListed = Effect.fnUntraced(function* (
  { catalog, directory }: Listing,
  label: string,
): Effect.fn.Return<LogStore, LogError> {
  const disk = yield* Disk;
  const store = makeDiskStore(disk, yield* currentIo, catalog, label);
  const last = catalog.files.at(-1);
  const isBeingMade = last !== undefined && (yield* onDisk(last.path, () => wasNeverWhole(disk, last)));
  const files = isBeingMade ? catalog.files.slice(0, -1) : catalog.files;
  const file = files.at(-1);
  const head = file && (yield* readHead(store, file));
  if (file === undefined || head === undefined) return store;

  const synced = yield* onDisk(file.path, () => syncedLength(disk, directory, file));
  const size = yield* onDisk(file.path, () => store.knownSize(file));
  if (size === undefined) return yield* missing(file);
  const from = yield* onDisk(file.path, () => lastMark(disk, head, ({ offset }) => offset <= size));
  store.publish(yield* scanLastFile(store, head, from, size, synced));
  return { ...store, files: () => files, file: (number) => (number > file.number ? undefined : store.file(number)) };
});

/** The store ends after the last whole transaction that is there now. Damage in the last file is an error. */
export const openStoreToRead = (directory: string, kind: LogKind, label: string): Effect.Effect<LogStore, LogError> =>
  withListing(directory, kind, (listing) => openListed(listing, label));
