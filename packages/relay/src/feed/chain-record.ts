/** Remembers which chain last wrote a feed, to say so when another takes over. Nothing else depends on it. */

import { dirname, join } from "node:path";
import { Effect, Schema } from "effect";
import type { FeedSettings } from "../config/index.ts";
import { Disk, type LogError, type Mark, onDisk, type Position, readJson, writeJson } from "../log/index.ts";

const ChainRecord = Schema.Struct({ fingerprint: Schema.String });

/** The chain is about to write at `end`, from `source` in the mirror. */
export const recordChain = Effect.fnUntraced(function* (
  { name, fingerprint }: FeedSettings,
  end: Mark,
  source: Position,
): Effect.fn.Return<void, LogError> {
  const disk = yield* Disk;
  const path = join(dirname(end.file.path), "chain.json");
  const before = yield* Effect.orElseSucceed(
    onDisk(path, () => readJson(disk, path, ChainRecord)),
    () => undefined,
  );
  if (before?.fingerprint === fingerprint) return;
  if (before) {
    const gtids = end.gtids.isEmpty ? "" : `, after GTID ${end.gtids.position()}`;
    yield* Effect.logInfo(
      `feed ${name}: the chain has changed, and applies from ${end.file.name}:${end.offset} ` +
        `(the source's ${source.file.name}:${source.offset}${gtids})`,
    );
  }
  yield* onDisk(path, () => writeJson(disk, path, { fingerprint }));
});
