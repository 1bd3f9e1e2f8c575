/** A running relay: starts its parts, applies retention, and answers for them all. */

import { statfsSync } from "node:fs";
import { Clock, Context, Effect, Layer, type Scope } from "effect";
import { hasSource, type RelaySettings } from "./config/index.ts";
import { FeedError, Feeds } from "./feed/index.ts";
import type { InstallationError } from "./installation/index.ts";
import { type LogError, logStatus, makeRetention } from "./log/index.ts";
import { History, Home, Mirror, partsLayer, type StartError } from "./parts.ts";
import { checkServerSettings, type Located, type LocateRequest, locate, Server } from "./server/index.ts";
import { Source } from "./source/index.ts";
import type { RelayStatus } from "./status.ts";
import { Streams } from "./stream/index.ts";
import { Supervisor, superviseEvery, TaskList } from "./supervisor/index.ts";

const RETENTION_PERIOD_MS = 1000;

interface RelayHandle {
  readonly status: Effect.Effect<RelayStatus>;
  /** Takes new accounts, certificates, limits, retention, feeds and streams. On failure nothing changes. */
  reload(settings: RelaySettings): Effect.Effect<void, StartError | InstallationError>;
  readonly acceptSource: Source["Service"]["accept"];
  readonly stopSource: Effect.Effect<void>;
  readonly startSource: Effect.Effect<void>;
  /** In the mirror, for no feed. */
  locate(feed: string | undefined, request: LocateRequest): Effect.Effect<Located, LogError | FeedError>;
  readonly resumeFeed: Feeds["Service"]["resume"];
  readonly resumeStream: Streams["Service"]["resume"];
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
): Effect.fn.Return<Omit<RelayHandle, "supervising">, StartError, Scope.Scope> {
  const { dataDir, durability } = initial;
  let settings = initial;
  const startedAt = yield* Clock.currentTimeMillis;
  const parts = yield* Layer.build(partsLayer(initial));
  const { serverId, serverUuid } = Context.get(parts, Home);
  const mirror = Context.get(parts, Mirror);
  const history = Context.get(parts, History);
  const source = Context.get(parts, Source);
  const feeds = Context.get(parts, Feeds);
  const server = Context.get(parts, Server);
  const streams = Context.get(parts, Streams);
  // Last, so that a relay which cannot serve has acknowledged nothing.
  yield* source.start;

  const retain = makeRetention();
  const applyRetention = Effect.gen(function* () {
    if (hasSource(initial)) yield* retain(mirror, settings.retention);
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
        uptimeSeconds: Math.floor(((yield* Clock.currentTimeMillis) - startedAt) / 1000),
        durability,
        listen: server.addresses(),
        diskFreeBytes: yield* freeBytes(dataDir),
        source: source.status(),
        mirror: hasSource(initial) ? logStatus(mirror) : { ...logStatus(history.log), files: 0, bytes: 0 },
        archive: history.archive?.status(),
        feeds: yield* feeds.status(),
        streams: streams.status(),
        replicas: server.replicas(),
        tasks: tasks.status(),
      };
    }),
    reload: Effect.fnUntraced(function* (next: RelaySettings): Effect.fn.Return<void, StartError | InstallationError> {
      yield* checkServerSettings(next.server);
      yield* streams.prepare(next);
      // Feeds first, so that the server drops the connections of one that is gone.
      yield* feeds.reload(next.feeds);
      yield* streams.reload(next);
      yield* server.reload(next.server);
      if (next.archive !== undefined) history.archive?.setRetention(next.archive.retention);
      settings = next;
    }),
    acceptSource: source.accept,
    stopSource: source.stop,
    startSource: source.start,
    locate: (feed, request) => {
      const served = feed === undefined ? { log: history.log } : feeds.served(feed);
      return served
        ? locate(served, request)
        : Effect.fail(new FeedError({ message: `the running relay has no feed ${feed}; reload it` }));
    },
    resumeFeed: feeds.resume,
    resumeStream: streams.resume,
  };
});

export const makeRelay = Effect.fnUntraced(function* (
  settings: RelaySettings,
): Effect.fn.Return<RelayHandle, StartError, Scope.Scope> {
  const tasks = new TaskList();
  const supervising: RelayHandle["supervising"] = (effect) => Effect.provideService(effect, Supervisor, tasks);
  const relay = yield* supervising(joinParts(settings, tasks));
  return { ...relay, reload: (next) => supervising(relay.reload(next)), supervising };
});
