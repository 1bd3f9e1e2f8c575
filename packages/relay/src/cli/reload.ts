/** Reloading on SIGHUP: what can change while the relay runs, and what must wait for a restart. */

import { isDeepStrictEqual } from "node:util";
import { Effect, Redacted } from "effect";
import { isLocal, type RelaySettings } from "../config/index.ts";

type Failure = { readonly message: string };

/** By key in the configuration. */
const FIXED: Record<string, (settings: RelaySettings) => unknown> = {
  dataDir: ({ dataDir }) => dataDir,
  durability: ({ durability }) => durability,
  serverId: ({ serverId }) => serverId,
  serverUuid: ({ serverUuid }) => serverUuid,
  source: ({ source }) => source,
  archive: ({ archive }) => archive && { ...archive, retention: undefined },
  listen: ({ server }) => server.listen,
  "limits.maxEventSize": ({ server }) => server.limits.maxEventBytes,
  "limits.maxThreads": ({ threads }) => threads.maxThreads,
  "limits.threadMemory": ({ threads }) => threads.memoryBytes,
  http: ({ http }) => http,
  log: ({ logging }) => logging,
};

/** Plain data with the secrets in it, which two Redacted values would otherwise hide a difference in. */
const comparable = (value: unknown): unknown => {
  if (Redacted.isRedacted(value)) return Redacted.value(value);
  if (typeof value === "function") return undefined;
  if (typeof value !== "object" || value === null) return value;
  return Object.entries(value).map(([key, item]) => [key, comparable(item)]);
};

const needRestart = (running: RelaySettings, wanted: RelaySettings): ReadonlyArray<string> =>
  Object.entries(FIXED)
    .filter(([, read]) => !isDeepStrictEqual(comparable(read(running)), comparable(read(wanted))))
    .map(([key]) => key);

/** The file was checked for the addresses that it names, but the relay stays on those that it has. */
const wouldExpose = (running: RelaySettings, { server }: RelaySettings): boolean =>
  !running.server.listen.every(isLocal) &&
  server.listen.every(isLocal) &&
  server.accounts.some(({ password }) => password !== undefined && Redacted.value(password) === "");

const EXPOSED = "an account has no password, and the relay listens beyond loopback until it is restarted";

export const reload = (
  relay: { reload(settings: RelaySettings): Effect.Effect<void, Failure> },
  running: RelaySettings,
  load: Effect.Effect<RelaySettings, Failure>,
): Effect.Effect<void> =>
  load.pipe(
    // A plugin's own code runs while its options are checked.
    Effect.catchDefect((defect) => Effect.fail({ message: String(defect) })),
    Effect.filterOrFail(
      (wanted) => !wouldExpose(running, wanted),
      () => ({ message: EXPOSED }),
    ),
    Effect.matchEffect({
      onFailure: ({ message }) => Effect.logError(`reload refused, nothing changed: ${message}`),
      onSuccess: Effect.fnUntraced(function* (wanted: RelaySettings): Effect.fn.Return<void, Failure> {
        const { retention, feeds, streams, server } = wanted;
        // Another archive's retention must not be applied to this one.
        const isSameArchive = running.archive !== undefined && running.archive.url === wanted.archive?.url;
        const archive = isSameArchive ? wanted.archive : undefined;
        yield* relay.reload({
          ...running,
          archive,
          retention,
          feeds,
          streams,
          server: { ...server, listen: running.server.listen },
        });
        const waiting = needRestart(running, wanted);
        if (waiting.length > 0) yield* Effect.logWarning(`changes to ${waiting.join(", ")} need a restart`);
        yield* Effect.logInfo("reloaded the configuration");
      }),
    }),
    Effect.catch(({ message }) => Effect.logError(`reload failed: ${message}`)),
  );
