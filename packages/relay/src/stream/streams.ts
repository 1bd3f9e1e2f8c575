/** All the relay's streams, by name. */

import { isDeepStrictEqual } from "node:util";
import { Context, Effect, Exit, Scope, Semaphore } from "effect";
import type { FeedSettings } from "../feed/index.ts";
import { type InstallationError, loadOnDemand } from "../installation/index.ts";
import type { StreamStatus } from "../status.ts";
import type { StreamEnvironment, StreamedLog } from "./host.ts";
import type { StreamSettings } from "./options.ts";
import type { Runner, StreamOrder } from "./runner.ts";
import { StreamError } from "./stop.ts";

interface Wanted {
  readonly streams: ReadonlyArray<StreamSettings>;
  /** They must be running already. */
  readonly feeds: ReadonlyArray<FeedSettings>;
}

interface StreamsService {
  status(): ReadonlyArray<StreamStatus>;
  /** Tries a stopped stream again at once. */
  resume(name: string, order: StreamOrder): Effect.Effect<void, StreamError>;
  /** Loads the code that `reload` will need, so that it cannot fail after other parts have changed. */
  prepare(wanted: Wanted): Effect.Effect<void, InstallationError>;
  /** Adds and removes streams, and restarts those that have changed. */
  reload(wanted: Wanted): Effect.Effect<void>;
}

interface Entry {
  readonly settings: StreamSettings;
  readonly runner: Runner;
  readonly scope: Scope.Closeable;
}

const isSame = (a: StreamSettings, b: StreamSettings): boolean =>
  isDeepStrictEqual({ ...a, sink: undefined }, { ...b, sink: undefined });

/** A relay without streams starts sooner for not loading their code. */
const loadRunner = loadOnDemand("the code for streams", () => import("./runner.ts"));

const makeStreams = Effect.fnUntraced(function* (
  environment: StreamEnvironment,
  initial: Wanted,
): Effect.fn.Return<StreamsService, never, Scope.Scope> {
  // A stream whose sink does not yield takes seconds to stop, so all are stopped together.
  const parent = yield* Scope.fork(yield* Effect.scope, "parallel");
  const services = yield* Effect.context<never>();
  const entries = new Map<string, Entry>();
  let { feeds } = initial;

  const start = Effect.fnUntraced(function* (settings: StreamSettings): Effect.fn.Return<void> {
    const { startRunner } = yield* Effect.orDie(loadRunner);
    const scope = yield* Scope.fork(parent);
    const served = environment.served(settings.feed) as StreamedLog;
    // Before the stream that it replaces lets go of its own hold.
    const hold = yield* Scope.provide(served.log.hold(`stream ${settings.name}`), scope);
    const before = entries.get(settings.name);
    if (before) yield* Scope.close(before.scope, Exit.void);
    const feed = (): FeedSettings | undefined => feeds.find(({ name }) => name === settings.feed);
    const runner = yield* Scope.provide(startRunner({ environment, settings, served, hold, feed }), scope);
    entries.set(settings.name, { settings, runner, scope });
  });

  const apply = Effect.fnUntraced(function* (wanted: Wanted): Effect.fn.Return<void> {
    feeds = wanted.feeds;
    for (const [name, { scope }] of entries) {
      if (wanted.streams.some((settings) => settings.name === name)) continue;
      entries.delete(name);
      yield* Scope.close(scope, Exit.void);
      yield* Effect.logInfo(`stream ${name} is no longer configured; its position stays in its sink`);
    }
    for (const settings of wanted.streams) {
      const running = entries.get(settings.name);
      if (!running || !isSame(running.settings, settings)) yield* start(settings);
    }
  }, Effect.uninterruptible);

  const reloading = Semaphore.makeUnsafe(1);
  yield* apply(initial);

  return {
    status: () => Array.from(entries.values(), ({ runner }) => runner.status()),
    resume: (name, order) =>
      Effect.suspend(
        () =>
          entries.get(name)?.runner.resume(order) ??
          Effect.fail(new StreamError({ message: `there is no stream ${name}` })),
      ),
    prepare: ({ streams }) => (streams.length === 0 ? Effect.void : Effect.asVoid(loadRunner)),
    reload: (wanted) => apply(wanted).pipe(Effect.provideContext(services), reloading.withPermit),
  };
});

export class Streams extends Context.Service<Streams, StreamsService>()("binrelay/Streams") {
  static readonly make: typeof makeStreams = makeStreams;
}
