/** Reloading on SIGHUP: what can change while the relay runs, and what must wait for a restart. */

import { isDeepStrictEqual } from "node:util";
import { Effect, Redacted } from "effect";
import type { RelaySettings } from "../config/index.ts";

type Failure = { readonly message: string };

/** By key in the configuration. */
const FIXED: Record<string, (settings: RelaySettings) => unknown> = {
  dataDir: ({ dataDir }) => dataDir,
  durability: ({ durability }) => durability,
  serverId: ({ serverId }) => serverId,
  serverUuid: ({ serverUuid }) => serverUuid,
  source: ({ source }) => source,
  listen: ({ server }) => server.listen,
  "limits.maxEventSize": ({ server }) => server.limits.maxEventBytes,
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

export const needRestart = (running: RelaySettings, wanted: RelaySettings): ReadonlyArray<string> =>
  Object.entries(FIXED)
    .filter(([, read]) => !isDeepStrictEqual(comparable(read(running)), comparable(read(wanted))))
    .map(([key]) => key);

export const reload = (
  relay: { reload(settings: RelaySettings): Effect.Effect<void, Failure> },
  running: RelaySettings,
  load: Effect.Effect<RelaySettings, Failure>,
): Effect.Effect<void> =>
  load.pipe(
    Effect.matchEffect({
      onFailure: ({ message }) => Effect.logError(`reload refused, nothing changed: ${message}`),
      onSuccess: Effect.fnUntraced(function* (wanted: RelaySettings): Effect.fn.Return<void, Failure> {
        const { retention, feeds, server } = wanted;
        yield* relay.reload({ ...running, retention, feeds, server: { ...server, listen: running.server.listen } });
        const waiting = needRestart(running, wanted);
        if (waiting.length > 0) yield* Effect.logWarning(`changes to ${waiting.join(", ")} need a restart`);
        yield* Effect.logInfo("reloaded the configuration");
      }),
    }),
    Effect.catch(({ message }) => Effect.logError(`reload failed: ${message}`)),
  );
