/** Opens a log's folder for a command that only reads it. It takes no lock, and a relay may be writing there. */

import { Effect } from "effect";
import { Catalog, type LogKind } from "./catalog.ts";
import { Disk, onDisk } from "./disk.ts";
import { makeDiskStore } from "./disk-store.ts";
import { readHead, scan } from "./file-reader.ts";
import type { LogError } from "./log.ts";
import { lastMark } from "./marks.ts";
import { Scanner } from "./scanner.ts";
import type { LogStore } from "./store.ts";
import { syncedLength } from "./synced-end.ts";
import { currentIo } from "./thread-io.ts";
import { judgeBadEvent, wasNeverWhole } from "./torn-tail.ts";

/** The store ends after the last whole transaction that is there now. Damage in the last file is an error. */
export const openStoreToRead = Effect.fnUntraced(function* (
  directory: string,
  kind: LogKind,
  label: string,
): Effect.fn.Return<LogStore, LogError> {
  const disk = yield* Disk;
  const catalog = yield* onDisk(directory, () => new Catalog(disk, directory, kind));
  const store = makeDiskStore(disk, yield* currentIo, catalog, label);
  const [before, last] = [catalog.files.at(-2), catalog.files.at(-1)];
  const file = last && (yield* onDisk(last.path, () => wasNeverWhole(disk, last))) ? before : last;
  const head = file && (yield* readHead(store, file));
  if (file === undefined || head === undefined) return store;

  const size = yield* onDisk(file.path, () => disk.stat(file.path)?.size ?? 0);
  const scanner = new Scanner(
    head,
    yield* onDisk(file.path, () => lastMark(disk, head, ({ offset }) => offset <= size)),
  );
  yield* Effect.catch(scan(store, head, scanner, size), (error) =>
    onDisk(file.path, () => {
      if (judgeBadEvent(disk, head, scanner.offset, size, syncedLength(disk, directory, file)) === "damage")
        throw error;
    }),
  );
  store.publish(scanner.mark());
  return store;
});
