/** The stored history that `export`, `undo` and `inspect` read. It is only read, so the relay may be running. */

import { join } from "node:path";
import { Effect, type Scope } from "effect";
import type { ConfigError } from "../config/index.ts";
import { type Log, LogError, makeLog, openStoreToRead } from "../log/index.ts";
import { locateDataDir, locationFlags } from "./flags.ts";

export const historyFlags = locationFlags;

export const openHistory = Effect.fnUntraced(function* (
  flags: Parameters<typeof locateDataDir>[0],
): Effect.fn.Return<Log, ConfigError | LogError, Scope.Scope> {
  const dataDir = yield* locateDataDir(flags);
  const local = yield* openStoreToRead(join(dataDir, "mirror"), "mirror", "mirror");
  if (local.end() !== undefined) return makeLog(local);
  return yield* new LogError({
    reason: "missing",
    message: `${dataDir} has no stored log; name a relay's --config or --data-dir`,
  });
});
