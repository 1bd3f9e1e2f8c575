/** Joins the parts: source, mirror, feeds and server. */

import { statfsSync } from "node:fs";
import { join } from "node:path";
import { Effect, type Scope } from "effect";
import type { RelaySettings } from "./config/index.ts";
import { type Feeds, makeFeeds } from "./feed/index.ts";
import { logStatus, makeRetention, openDataDirectory, openLog } from "./log/index.ts";
import {
  type Backend,
  checkServerSettings,
  type Located,
  type LocateRequest,
  locate,
  makeOrigin,
  makeServer,
  reportedAddress,
} from "./server/index.ts";
import { Source } from "./source/index.ts";
import type { RelayStatus } from "./status.ts";
import { Supervisor, superviseEvery, TaskList } from "./supervisor/index.ts";

const RETENTION_PERIOD_MS = 1000;

type Failure = { readonly message: string };

export interface RelayHandle {
  readonly status: Effect.Effect<RelayStatus>;
  /** Takes new accounts, certificates, limits, retention and feeds. On failure nothing changes. */
  reload(settings: RelaySettings): Effect.Effect<void, Failure>;
  readonly acceptSource: Source["Service"]["accept"];
  /** In the mirror, for no feed. */
  locate(feed: string | undefined, request: LocateRequest): Effect.Effect<Located, Failure>;
  readonly resumeFeed: Feeds["resume"];
  /** Lists the tasks that `effect` starts with the relay's own. */
  supervising<A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R>;
}

const freeBytes = (directory: string): Effect.Effect<number> =>
  Effect.try(() => statfsSync(directory)).pipe(
    Effect.map(({ bavail, bsize }) => bavail * bsize),
    Effect.orElseSucceed(() => 0),
  );

const joinParts = Effect.fnUntraced(function* (
  initial: RelaySettings,
  tasks: TaskList,
): Effect.fn.Return<Omit<RelayHandle, "supervising">, Failure, Scope.Scope> {
  const { dataDir, durability } = initial;
  let settings = initial;
  const startedAt = performance.now();
  const directory = yield* openDataDirectory(dataDir);
  const { profile } = directory;
  const serverId = settings.serverId ?? directory.serverId;
  const serverUuid = settings.serverUuid ?? directory.serverUuid;

  const mirror = yield* openLog({ directory: join(dataDir, "mirror"), kind: "mirror", label: "mirror", durability });
  // The feeds come first, to take their holds on the mirror, and learn of the source once it exists.
  let pulling: Pick<Source["Service"], "status" | "levelAt"> | undefined;
  const progress = {
    isStreaming: (): boolean => pulling?.status().state === "streaming",
    levelAt: (): number => pulling?.levelAt() ?? 0,
  };
  const feeds = yield* makeFeeds({ dataDir, durability, mirror, profile, source: progress, serverId }, settings.feeds);
  const { maxEventBytes } = settings.server.limits;
  let listening: ReadonlyArray<string> = [];
  const address: Backend["address"] = () => reportedAddress(listening, profile());
  const source = yield* Source.make({
    settings: settings.source,
    maxEventBytes,
    serverId,
    serverUuid,
    directory,
    mirror,
    reportAs: address,
  });
  pulling = source;
  const backend: Backend = {
    serverId,
    serverUuid,
    profile,
    served: (feed) => (feed === undefined ? { log: mirror.readOnly } : feeds.served(feed)),
    sourceStatus: source.status,
    origin: makeOrigin({ profile, askSource: source.ask }),
    address,
    feedStatus: feeds.status(),
    levelAt: source.levelAt,
    stopSource: source.stop,
    startSource: source.start,
    acknowledged: source.acknowledged,
  };
  const server = yield* makeServer(settings.server, backend);
  listening = server.addresses();
  // Last, so that a relay which cannot serve has acknowledged nothing.
  yield* source.start;

  const retain = makeRetention();
  const applyRetention = Effect.gen(function* () {
    yield* retain(mirror, settings.retention);
    for (const { name, log } of feeds.logs()) {
      yield* retain(log, settings.feeds.find((feed) => feed.name === name)?.retention ?? {});
    }
  });
  yield* superviseEvery("retention", Effect.sleep(RETENTION_PERIOD_MS), applyRetention);

  return {
    status: Effect.gen(function* () {
      return {
        serverId,
        serverUuid,
        uptimeSeconds: Math.floor((performance.now() - startedAt) / 1000),
        durability,
        listen: server.addresses(),
        diskFreeBytes: yield* freeBytes(dataDir),
        source: source.status(),
        mirror: logStatus(mirror),
        feeds: yield* feeds.status(),
        replicas: server.replicas(),
        tasks: tasks.status(),
      };
    }),
    reload: Effect.fnUntraced(function* (next: RelaySettings): Effect.fn.Return<void, Failure> {
      yield* checkServerSettings(next.server);
      // Feeds first, so that the server drops the connections of one that is gone.
      yield* feeds.reload(next.feeds);
      yield* server.reload(next.server);
      settings = next;
    }),
    acceptSource: source.accept,
    locate: (feed, request) => {
      const served = backend.served(feed);
      return served
        ? locate(served, request)
        : Effect.fail({ message: `the running relay has no feed ${feed}; reload it` });
    },
    resumeFeed: feeds.resume,
  };
});

export const makeRelay = Effect.fnUntraced(function* (
  settings: RelaySettings,
): Effect.fn.Return<RelayHandle, Failure, Scope.Scope> {
  const tasks = new TaskList();
  const supervising: RelayHandle["supervising"] = (effect) => Effect.provideService(effect, Supervisor, tasks);
  const relay = yield* supervising(joinParts(settings, tasks));
  return { ...relay, reload: (next) => supervising(relay.reload(next)), supervising };
});
