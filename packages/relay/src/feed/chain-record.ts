/** Remembers which chain last wrote a feed, to say so when another takes over. */

import { dirname, join } from "node:path";
import { Effect, Schema } from "effect";
import { Disk, type LogError, type Mark, onDisk, type Position, readJson, writeJson } from "../log/index.ts";
import type { FeedSettings } from "./options.ts";

const ChainRecord = Schema.Struct({ fingerprint: Schema.String, hasState: Schema.optionalKey(Schema.Boolean) });

const pathIn = (directory: string): string => join(directory, "chain.json");

const readRecord = (directory: string): Effect.Effect<typeof ChainRecord.Type | undefined> =>
  Effect.orElseSucceed(
    Disk.use((disk) => onDisk(directory, () => readJson(disk, pathIn(directory), ChainRecord))),
    () => undefined,
  );

/** Of the chain that last wrote the feed. */
export const recordedFingerprint = (directory: string): Effect.Effect<string | undefined> =>
  Effect.map(readRecord(directory), (record) => record?.fingerprint);

/** Tells a feed that has lost its state file from one that never had one. */
export const hadState = (directory: string): Effect.Effect<boolean> =>
  Effect.map(readRecord(directory), (record) => record?.hasState === true);

/** The chain is about to write at `end`, from `source` in the mirror. The feed's state file must exist by now. */
export const recordChain = Effect.fnUntraced(function* (
  { name, fingerprint }: Pick<FeedSettings, "name" | "fingerprint">,
  end: Mark,
  source: Position,
): Effect.fn.Return<void, LogError> {
  const disk = yield* Disk;
  const directory = dirname(end.file.path);
  const before = yield* readRecord(directory);
  if (before?.fingerprint === fingerprint && before.hasState) return;
  if (before && before.fingerprint !== fingerprint) {
    const gtids = end.gtids.isEmpty ? "" : `, after GTID ${end.gtids.position()}`;
    yield* Effect.logInfo(
      `feed ${name}: the chain has changed, and applies from ${end.file.name}:${end.offset} ` +
        `(the source's ${source.file.name}:${source.offset}${gtids})`,
    );
  }
  yield* onDisk(directory, () => writeJson(disk, pathIn(directory), { fingerprint, hasState: true }));
});
