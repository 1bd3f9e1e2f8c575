/** The stored history that `export`, `undo` and `inspect` read. It is only read, so the relay may be running. */

import { join } from "node:path";
import { Effect, type Scope } from "effect";
import { openArchive, openArchiveUnder } from "../archive/index.ts";
import type { ConfigError } from "../config/index.ts";
import { type Log, LogError, makeLog, openStoreToRead } from "../log/index.ts";
import { type HistoryFlags, locateHistory } from "./flags.ts";

/** The local files with the archive's before them, or whichever of the two there is. */
export const openHistory = Effect.fnUntraced(function* (
  flags: HistoryFlags,
): Effect.fn.Return<Log, ConfigError | LogError, Scope.Scope> {
  const { dataDir, archive } = yield* locateHistory(flags);
  const store = dataDir === undefined ? undefined : yield* openStoreToRead(join(dataDir, "mirror"), "mirror", "mirror");
  if (store?.loss) process.stderr.write(`warning: the stored log ends early, because ${store.loss}\n`);
  if (store?.end() !== undefined) {
    const local = makeLog(store);
    if (archive === undefined) return local;
    // A recovery from recent files must not wait for the store. A span that they lack is refused later.
    return yield* Effect.catch(openArchiveUnder(archive, local), ({ message }) =>
      Effect.sync(() => {
        process.stderr.write(`warning: only the local files are read, because ${message}\n`);
        return local;
      }),
    );
  }
  if (archive !== undefined) return yield* openArchive(archive);
  return yield* new LogError({
    reason: "missing",
    message: `${dataDir} has no stored log; name a relay's --config, --data-dir or --archive`,
  });
});
