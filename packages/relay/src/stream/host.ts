/** What an attempt asks of the relay's own thread. Arguments and results are plain data. */

import { join } from "node:path";
import { FIRST_EVENT_OFFSET, parseFileName } from "@binrelay/protocol/binlog";
import { Effect, Redacted, Schedule } from "effect";
import { awaitLevel, type FeedSettings, readChainState, type SourceProgress } from "../feed/index.ts";
import { type Log, type LogError, type LogFile, type Mark, type SourceProfile, withIdleDomains } from "../log/index.ts";
import { type Backend, locate } from "../server/index.ts";
import type { ChainCopy, Endpoint, FilePosition, SourcePoint } from "../snapshot/index.ts";
import type { Threads } from "../threads/index.ts";
import { positionAt, type StreamPosition } from "./position.ts";
import { failure, halt, StreamStop } from "./stop.ts";

export type StreamedLog = NonNullable<ReturnType<Backend["served"]>>;

export interface StreamEnvironment {
  readonly dataDir: string;
  readonly mirror: Log;
  /** The mirror, for no feed. */
  served(feed: string | undefined): StreamedLog | undefined;
  profile(): SourceProfile | undefined;
  readonly source: SourceProgress;
  /** Where a snapshot is read from. */
  readonly endpoints: ReadonlyArray<Endpoint>;
  /** Without them, every stream runs in the caller's thread. */
  readonly threads?: Threads["Service"];
}

interface SourceFacts {
  readonly endpoints: ReadonlyArray<Omit<Endpoint, "password"> & { readonly password: string }>;
  readonly sourceId: number;
  readonly variables: Readonly<Record<string, string>> | undefined;
  /** The GTIDs that the source has and never logged. */
  readonly unlogged: string | undefined;
}

/** Each may be called only once the log has a file. */
export interface StreamHost {
  source(): Effect.Effect<SourceFacts, StreamStop>;
  /** What a `from` means now. */
  origin(from: string): Effect.Effect<StreamPosition, StreamStop>;
  /** Waits until the log has reached a point of the source's history. */
  reach(point: SourcePoint): Effect.Effect<StreamPosition, StreamStop>;
  /** Valid GTIDs that the log has reached, with the domains that the source's own positions leave out. */
  completeGtids(gtids: string): Effect.Effect<string, StreamStop>;
  /** What the feed's plugins remember now. */
  chainState(): Effect.Effect<Pick<ChainCopy, "stored" | "owners">, StreamStop>;
}

const POLL = Schedule.spaced(20);

const asStop = <A>(effect: Effect.Effect<A, { readonly message: string }>): Effect.Effect<A, StreamStop> =>
  Effect.mapError(effect, (error) => (error instanceof StreamStop ? error : failure(error)));

export const makeHost = (
  environment: StreamEnvironment,
  stream: string,
  served: StreamedLog,
  feed: () => FeedSettings | undefined,
): StreamHost => {
  const { mirror } = environment;
  const { log } = served;
  const startOf = (file: LogFile): Effect.Effect<StreamPosition, LogError> =>
    Effect.flatMap(log.head(file), ({ start }) => positionAt(log, start));

  const reach = Effect.fnUntraced(function* ({
    gtids,
    position,
  }: SourcePoint): Effect.fn.Return<StreamPosition, LogError> {
    const request = gtids || !position ? { gtids: gtids ?? "" } : { position };
    const located = yield* Effect.repeat(locate(served, request), { schedule: POLL, until: ({ reached }) => reached });
    if (request.gtids !== undefined) return { gtids: request.gtids };
    const { file: name, offset } = located.position as FilePosition;
    const file = log.files().findLast((each) => each.name === name) as LogFile;
    return yield* positionAt(log, yield* log.markAt({ file, offset }));
  });

  const origin = Effect.fnUntraced(function* (from: string): Effect.fn.Return<StreamPosition, LogError | StreamStop> {
    if (from === "oldest") return yield* startOf(log.files()[0] as LogFile);
    if (from !== "current" && !parseFileName(from)) return { gtids: from };
    // A file name waits too, since a source that has taken over may have another file of that name.
    yield* Effect.logInfo(`stream ${stream} starts from "${from}" once the mirror has caught up`);
    yield* awaitLevel(environment);
    const end = mirror.end() as Mark;
    if (from === "current")
      return yield* reach({ gtids: undefined, position: { file: end.file.name, offset: end.offset } });
    const named = ({ name }: LogFile): boolean => name === from;
    const own = log.files().findLast(named);
    if (own) return yield* startOf(own);
    if (mirror.files().some(named)) {
      return yield* reach({ gtids: undefined, position: { file: from, offset: FIRST_EVENT_OFFSET } });
    }
    return yield* halt(`it cannot start from "${from}": the mirror has ${mirror.files()[0]?.name} to ${end.file.name}`);
  });

  const completeGtids = Effect.fnUntraced(function* (gtids: string): Effect.fn.Return<string, LogError> {
    const { flavour } = yield* mirror.head((mirror.end() as Mark).file);
    return (yield* withIdleDomains(mirror, flavour.parseGtids(gtids), log)).position();
  });

  return {
    source: () =>
      Effect.map(asStop(mirror.head((mirror.end() as Mark).file)), ({ format }) => ({
        endpoints: environment.endpoints.map((each) => ({ ...each, password: Redacted.value(each.password) })),
        sourceId: format.serverId,
        variables: environment.profile()?.variables,
        unlogged: mirror.timelines().at(-1)?.unlogged?.toString(),
      })),
    origin: (from) => asStop(origin(from)),
    reach: (point) => asStop(reach(point)),
    completeGtids: (gtids) => asStop(completeGtids(gtids)),
    chainState: () => {
      const settings = feed() as FeedSettings;
      return asStop(readChainState(join(environment.dataDir, "feeds", settings.name), settings));
    },
  };
};
