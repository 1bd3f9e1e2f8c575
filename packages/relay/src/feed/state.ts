/**
 * Keeps what a feed's chain remembers. A transaction's writes are synced before the transaction is appended to the feed,
 * and count only if the feed reaches its end. So wherever a crash leaves the feed, the state is that of the same point.
 */

import { readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { Effect } from "effect";
import {
  Disk,
  inBackground,
  type Log,
  type LogError,
  type Mark,
  onDisk,
  type Position,
  writeAtomicallyInBackground,
} from "../log/index.ts";
import { applyWrites, type StateRecord, type StateWrite, type StoredState } from "./chain/index.ts";
import { hadState, recordedFingerprint } from "./chain-record.ts";
import { FeedError, REBUILD } from "./environment.ts";
import type { FeedSettings } from "./options.ts";
import {
  decodeStateFile,
  type Entry,
  encodeEntries,
  encodeStateFile,
  encodeSyncedLength,
  type Point,
  type StateFile,
} from "./state-file.ts";
import { assignOwners } from "./state-owners.ts";
import { readXaRecord } from "./xa-record.ts";

export interface FeedState {
  /** As of the feed's end when it was opened. */
  readonly stored: StoredState;
  /** For each plugin of the chain. */
  readonly owners: ReadonlyArray<string>;
  /** For transactions that are about to be appended to the feed's last file. After a failure, open the state anew. */
  remember(records: ReadonlyArray<StateRecord>): Effect.Effect<void, LogError>;
}

/** Entries are folded into the snapshot when the file has doubled since the last time, and grown by this much. */
const SLACK_BYTES = 256 * 1024;

const pointOf = ({ file, offset }: Position): Point => ({ fileNumber: file.number, offset });

const isAfter = (a: Point, b: Point): boolean => (a.fileNumber - b.fileNumber || a.offset - b.offset) > 0;

const replay = ({ snapshot, entries }: StateFile): StoredState => {
  const state = new Map<string, Map<string, string>>();
  for (const { writes } of [snapshot, ...entries]) applyWrites(state, writes);
  return state;
};

/** Moves the entries up to `durable` into the snapshot. */
const fold = ({ snapshot, entries }: StateFile, durable: Point): StateFile => {
  const folded = entries.filter(({ at }) => !isAfter(at, durable));
  const writes = [...replay({ snapshot, entries: folded })].flatMap(([owner, values]) =>
    [...values].map(([key, json]): StateWrite => [owner, key, json]),
  );
  return {
    snapshot: { ...snapshot, at: folded.at(-1)?.at ?? snapshot.at, writes },
    entries: entries.slice(folded.length),
  };
};

/** What is stored for the feed up to `end`. A feed of format 1 has no such file, and gets its XA record. */
const load = Effect.fnUntraced(function* (
  log: Log,
  path: string,
  end: Mark,
): Effect.fn.Return<StateFile, LogError | FeedError> {
  const disk = yield* Disk;
  const unusable = (why: string): FeedError => new FeedError({ message: `${path} ${why}; ${REBUILD}` });
  const size = yield* onDisk(path, () => disk.stat(path)?.size);
  if (size === undefined) {
    if (yield* hadState(dirname(path))) return yield* unusable("is missing");
    const writes = yield* readXaRecord(log, end.file);
    return { snapshot: { at: writes.length > 0 ? pointOf(end) : null, owners: [], writes }, entries: [] };
  }
  const file = decodeStateFile(yield* inBackground(path, () => disk.readInBackground(path, 0, size)));
  if (!file) return yield* unusable("is damaged");
  const { snapshot } = file;
  if (snapshot.at && isAfter(snapshot.at, pointOf(end)))
    return yield* unusable("is ahead of the feed, which has been cut");
  return { snapshot, entries: file.entries.filter(({ at }) => !isAfter(at, pointOf(end))) };
});

/**
 * What the chain of the feed in `directory` remembers now, for running another instance of it beside the relay's.
 * Changes nothing. Fails unless the relay runs that very chain.
 */
export const readChainState = Effect.fnUntraced(function* (
  directory: string,
  { name, plugins, fingerprint }: Pick<FeedSettings, "name" | "plugins" | "fingerprint">,
): Effect.fn.Return<Pick<FeedState, "stored" | "owners">, LogError | FeedError> {
  const recorded = yield* recordedFingerprint(directory);
  if (recorded === undefined) return yield* new FeedError({ message: `feed ${name} has not started in ${directory}` });
  if (recorded !== fingerprint) {
    const message = `the relay runs feed ${name} with other plugins or options; reload it, or use its configuration`;
    return yield* new FeedError({ message });
  }
  const path = join(directory, "state");
  // In one call, as the relay may append to the file or replace it at any time.
  const file = decodeStateFile(yield* inBackground(path, () => readFile(path)));
  if (!file) return yield* new FeedError({ message: `${path} is damaged; ${REBUILD}` });
  const stored = replay(file);
  const { ids } = yield* assignOwners(plugins, file.snapshot.owners, (id) => stored.has(id));
  return { stored, owners: ids };
});

/** The feed must have a file, and nothing appended past its end. */
export const openState = Effect.fnUntraced(function* (
  log: Log,
  { plugins }: Pick<FeedSettings, "plugins">,
): Effect.fn.Return<FeedState, LogError | FeedError> {
  const disk = yield* Disk;
  const end = (): Mark => log.end() as Mark;
  const directory = dirname(end().file.path);
  const path = join(directory, "state");
  const loaded = yield* load(log, path, end());
  const stored = replay(loaded);
  const { ids, owners } = yield* assignOwners(plugins, loaded.snapshot.owners, (id) => stored.has(id));

  let snapshot = { ...loaded.snapshot, owners };
  let entries = [...loaded.entries];
  let length = 0;
  let foldAt = SLACK_BYTES;

  const rewrite = Effect.fnUntraced(function* (): Effect.fn.Return<void, LogError> {
    let text = encodeStateFile({ snapshot, entries });
    if (Buffer.byteLength(text) > foldAt) {
      // Not the feed's end, which a power cut can take back under `durability: write`. A mark is always durable.
      const folded = fold({ snapshot, entries }, pointOf(yield* log.markNear(end())));
      [snapshot, entries] = [folded.snapshot, [...folded.entries]];
      text = encodeStateFile(folded);
    }
    yield* inBackground(path, () => writeAtomicallyInBackground(disk, path, text));
    length = Buffer.byteLength(text);
    foldAt = 2 * length + SLACK_BYTES;
  }, Effect.uninterruptible);

  const append = async (bytes: Buffer): Promise<void> => {
    const file = disk.open(path, "existing");
    try {
      file.write(bytes, length);
      await file.syncInBackground();
      length += bytes.length;
      file.write(Buffer.from(encodeSyncedLength(length)), 0);
    } finally {
      file.close();
    }
  };

  // Entries past the feed's end must be gone from the disk before other transactions reach their offsets.
  yield* rewrite();
  yield* onDisk(directory, () => disk.remove(join(directory, "xa.json")));

  const remember = (records: ReadonlyArray<StateRecord>): Effect.Effect<void, LogError> =>
    Effect.suspend(() => {
      const fileNumber = end().file.number;
      const added = records.map(({ offset, writes }): Entry => ({ at: { fileNumber, offset }, writes }));
      for (const entry of added) entries.push(entry);
      const bytes = Buffer.from(encodeEntries(added));
      if (length + bytes.length <= foldAt) return Effect.uninterruptible(inBackground(path, () => append(bytes)));
      foldAt = 0;
      return rewrite();
    });

  return { stored, owners: ids, remember };
});
