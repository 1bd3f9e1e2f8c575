/** Removes a log's oldest files by age and size. */

import { Clock, Effect } from "effect";
import type { LogError, PurgeableLog, Retention } from "./log.ts";

/** The number of the oldest file that the limits allow. */
const oldestAllowed = Effect.fnUntraced(function* (
  log: PurgeableLog,
  { maxAgeMs = Infinity, maxBytes = Infinity }: Retention,
): Effect.fn.Return<number, LogError> {
  const now = yield* Clock.currentTimeMillis;
  let bytes = maxBytes === Infinity ? 0 : log.bytesAfter();
  for (const file of log.files()) {
    if (bytes <= maxBytes && now - (yield* log.modifiedAt(file)) <= maxAgeMs) return file.number;
    bytes -= yield* Effect.orElseSucceed(log.size(file), () => 0);
  }
  return Infinity;
});

/** Gives a function that applies limits to a log once. It logs what it removes, and each new obstacle once. */
export const makeRetention = (): ((log: PurgeableLog, retention: Retention) => Effect.Effect<void>) => {
  const obstacles = new WeakMap<PurgeableLog, string | undefined>();

  const purge = Effect.fnUntraced(function* (
    log: PurgeableLog,
    retention: Retention,
  ): Effect.fn.Return<string | undefined, LogError> {
    const { removed, heldBy } = yield* log.purge(yield* oldestAllowed(log, retention));
    if (removed.length > 0) {
      const names = removed.length === 1 ? removed[0] : `${removed[0]} to ${removed.at(-1)}`;
      yield* Effect.logInfo(`${log.label}: retention removed ${names}`);
    }
    return heldBy && `${log.label} stays over its retention limit, because ${heldBy} still needs its oldest file`;
  });

  return Effect.fnUntraced(function* (log: PurgeableLog, retention: Retention): Effect.fn.Return<void> {
    const obstacle = yield* Effect.catch(purge(log, retention), (error) =>
      Effect.succeed(`${log.label}: retention failed: ${error.message}`),
    );
    if (obstacle !== undefined && obstacle !== obstacles.get(log)) yield* Effect.logWarning(obstacle);
    obstacles.set(log, obstacle);
  });
};
