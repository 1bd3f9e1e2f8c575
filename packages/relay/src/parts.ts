/** The relay's parts as Layers: what each is given of the settings and of the others. */

import { join } from "node:path";
import { Context, Effect, Layer } from "effect";
import {
  type ArchiveAccess,
  canRead,
  followArchive,
  type RunningArchive,
  relayAccess,
  restoreMirror,
  writeArchive,
} from "./archive/index.ts";
import { hasSource, type RelaySettings } from "./config/index.ts";
import { type FeedError, Feeds, type SourceProgress } from "./feed/index.ts";
import {
  type DataDirectory,
  type LogError,
  openDataDirectory,
  openLog,
  type PurgeableLog,
  type StoredLog,
  ThreadIo,
} from "./log/index.ts";
import { type Backend, makeOrigin, reportedAddress, type ServeError, Server } from "./server/index.ts";
import { absentSource, Source, type SourceError } from "./source/index.ts";
import { Streams } from "./stream/index.ts";
import { Threads } from "./threads/index.ts";

/** The data directory, with the identity that the settings give the relay. */
export class Home extends Context.Service<Home, DataDirectory>()("binrelay/Home") {}

export class Mirror extends Context.Service<Mirror, StoredLog>()("binrelay/Mirror") {}

/** What is served as the mirror: its files on the disk, with the archive's before them, or the archive's alone. */
export class History extends Context.Service<
  History,
  { readonly log: PurgeableLog; readonly archive: RunningArchive | undefined }
>()("binrelay/History") {}

class ArchiveStore extends Context.Service<ArchiveStore, ArchiveAccess | undefined>()("binrelay/ArchiveStore") {}

/** As bound. The source reports one of them when it registers, which is only after the server has filled this in. */
class Listeners extends Context.Service<Listeners, { addresses: ReadonlyArray<string> }>()("binrelay/Listeners") {}

export type StartError = LogError | SourceError | FeedError | ServeError;

const homeLayer = ({ dataDir, serverId, serverUuid }: RelaySettings): Layer.Layer<Home, LogError> =>
  Layer.effect(
    Home,
    Effect.map(openDataDirectory(dataDir), (stored) => ({
      ...stored,
      serverId: serverId ?? stored.serverId,
      serverUuid: serverUuid ?? stored.serverUuid,
    })),
  );

const archiveStoreLayer = ({ archive, dataDir }: RelaySettings): Layer.Layer<ArchiveStore, LogError, Threads> =>
  Layer.effect(ArchiveStore, archive ? relayAccess(archive, dataDir) : Effect.undefined);

const mirrorLayer = (settings: RelaySettings): Layer.Layer<Mirror, LogError, Home | ArchiveStore> =>
  Layer.effect(
    Mirror,
    Effect.gen(function* () {
      const { archive, dataDir, durability } = settings;
      const [{ saveProfile }, access] = [yield* Home, yield* ArchiveStore];
      const directory = join(dataDir, "mirror");
      if (archive && access && hasSource(settings)) {
        yield* restoreMirror({ ...access, directory, saveProfile, canRead: canRead(archive) });
      }
      return yield* openLog({ directory, kind: "mirror", label: "mirror", durability });
    }),
  );

const historyLayer = (settings: RelaySettings): Layer.Layer<History, LogError, Home | Mirror | ArchiveStore> =>
  Layer.effect(
    History,
    Effect.gen(function* () {
      const [{ profile, saveProfile }, { readOnly }, access] = [yield* Home, yield* Mirror, yield* ArchiveStore];
      if (settings.archive === undefined || access === undefined) return { log: readOnly, archive: undefined };
      const archive = yield* hasSource(settings)
        ? writeArchive(settings.archive, access, readOnly, profile)
        : followArchive(settings.archive, access, saveProfile);
      return { log: archive.log, archive };
    }),
  );

const sourceLayer = (settings: RelaySettings): Layer.Layer<Source, SourceError, Home | Mirror | History | Listeners> =>
  Layer.unwrap(
    Effect.gen(function* () {
      const [directory, listeners] = [yield* Home, yield* Listeners];
      const { archive } = yield* History;
      if (archive && !hasSource(settings))
        return Layer.succeed(Source, absentSource(archive.status, directory.profile));
      return Source.layer({
        settings: settings.source,
        maxEventBytes: settings.server.limits.maxEventBytes,
        serverId: directory.serverId,
        serverUuid: directory.serverUuid,
        directory,
        mirror: yield* Mirror,
        reportAs: () => reportedAddress(listeners.addresses, directory.profile()),
      });
    }),
  );

const progressOf = ({ status, levelAt, originLevelAt }: Source["Service"]): SourceProgress => ({
  isStreaming: () => status().state === "streaming",
  levelAt,
  originLevelAt,
});

const feedsLayer = (
  settings: RelaySettings,
): Layer.Layer<Feeds, FeedError | LogError, Home | History | Source | Threads> =>
  Layer.effect(
    Feeds,
    Effect.gen(function* () {
      const { dataDir, durability } = settings;
      const { profile, serverId } = yield* Home;
      const source = progressOf(yield* Source);
      const [mirror, threads] = [(yield* History).log, yield* Threads];
      return yield* Feeds.make({ dataDir, durability, mirror, profile, source, threads, serverId }, settings.feeds);
    }),
  );

const serverLayer = (
  settings: RelaySettings,
): Layer.Layer<Server, ServeError, Home | History | Source | Feeds | Listeners> =>
  Layer.effect(
    Server,
    Effect.gen(function* () {
      const { serverId, serverUuid, profile, saveProfile } = yield* Home;
      const [{ log }, source, feeds, listeners] = [yield* History, yield* Source, yield* Feeds, yield* Listeners];
      const backend: Backend = {
        serverId,
        serverUuid,
        profile,
        served: (feed) => (feed === undefined ? { log } : feeds.served(feed)),
        sourceStatus: source.status,
        sourceEndpoint: source.endpoint,
        origin: makeOrigin({ profile, saveProfile, askSource: source.ask }),
        mayBeReused: (position, via = []) => source.mayBeReused(log, position, via),
        address: () => reportedAddress(listeners.addresses, profile()),
        feedStatus: feeds.status(),
        levelAt: source.levelAt,
        originLevelAt: source.originLevelAt,
        stopSource: source.stop,
        startSource: source.start,
        acknowledged: source.acknowledged,
      };
      const server = yield* Server.make(settings.server, backend);
      listeners.addresses = server.addresses();
      return server;
    }),
  );

const streamsLayer = (
  settings: RelaySettings,
): Layer.Layer<Streams, never, Home | History | Source | Feeds | Threads> =>
  Layer.effect(
    Streams,
    Effect.gen(function* () {
      const [mirror, feeds] = [(yield* History).log, yield* Feeds];
      return yield* Streams.make(
        {
          dataDir: settings.dataDir,
          mirror,
          served: (feed) => (feed === undefined ? { log: mirror } : feeds.served(feed)),
          profile: (yield* Home).profile,
          source: progressOf(yield* Source),
          endpoints: settings.source.endpoints,
          threads: yield* Threads,
        },
        settings,
      );
    }),
  );

/** Each part is built after those below it here, and closed before them. The source pulls nothing until it is started. */
export const partsLayer = (
  settings: RelaySettings,
): Layer.Layer<Home | Mirror | History | Source | Feeds | Server | Streams, StartError> =>
  // Streams come last, so that a relay which cannot start has fenced no other.
  streamsLayer(settings).pipe(
    Layer.provideMerge(serverLayer(settings)),
    Layer.provideMerge(feedsLayer(settings)),
    Layer.provideMerge(sourceLayer(settings)),
    Layer.provideMerge(historyLayer(settings)),
    Layer.provideMerge(mirrorLayer(settings)),
    Layer.provide(archiveStoreLayer(settings)),
    Layer.provideMerge(homeLayer(settings)),
    Layer.provide([ThreadIo.layer, Threads.layer(settings.threads), Layer.sync(Listeners, () => ({ addresses: [] }))]),
    Layer.fresh,
  );
