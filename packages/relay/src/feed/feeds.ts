/** All the relay's feeds, by name. */

import { Context, Effect, Exit, Scope, Semaphore } from "effect";
import { loadOnDemand } from "../installation/index.ts";
import type { LogError, StoredLog } from "../log/index.ts";
import type { FeedStatus } from "../status.ts";
import type { Order } from "./decisions.ts";
import { type FeedEnvironment, FeedError } from "./environment.ts";
import type { Feed } from "./feed.ts";
import type { FeedSettings } from "./options.ts";
import { checkName } from "./positions.ts";

interface FeedsService {
  served(name: string): Feed["served"] | undefined;
  logs(): Array<{ readonly name: string; readonly log: StoredLog }>;
  status(): Effect.Effect<FeedStatus[]>;
  /** Tries a stopped feed again at once, with the operator's decision on what it stopped at. */
  resume(name: string, order?: Order): Effect.Effect<void, FeedError>;
  /** Adds, changes and removes feeds, or fails and leaves all as they were. A removed feed's files stay. */
  reload(feeds: ReadonlyArray<FeedSettings>): Effect.Effect<void, FeedError | LogError>;
}

interface Entry {
  readonly feed: Feed;
  readonly scope: Scope.Closeable;
}

/** A relay without feeds starts sooner for not loading their code. */
const loadFeed = loadOnDemand("the code for feeds", () => import("./feed.ts"));

export const makeFeeds = Effect.fnUntraced(function* (
  environment: FeedEnvironment,
  initial: ReadonlyArray<FeedSettings>,
): Effect.fn.Return<FeedsService, FeedError | LogError, Scope.Scope> {
  // A feed whose plugin does not yield takes seconds to stop, so all are stopped together.
  const parent = yield* Scope.fork(yield* Effect.scope, "parallel");
  // A feed added later logs and stores as the first ones do, whoever asks for the reload.
  const services = yield* Effect.context<never>();
  let entries = new Map<string, Entry>();

  const apply = Effect.fnUntraced(function* (
    wanted: ReadonlyArray<FeedSettings>,
  ): Effect.fn.Return<void, FeedError | LogError> {
    const file = environment.mirror.end()?.file;
    if (file) yield* Effect.forEach(wanted, ({ name }) => checkName(name, file));
    const opened: Scope.Closeable[] = [];
    const open = Effect.fnUntraced(function* (settings: FeedSettings): Effect.fn.Return<Entry, FeedError | LogError> {
      const { openFeed } = yield* Effect.mapError(loadFeed, ({ message }) => new FeedError({ message }));
      const scope = yield* Scope.fork(parent);
      opened.push(scope);
      return { scope, feed: yield* Scope.provide(openFeed(environment, settings), scope) };
    });
    const abandon = (): Effect.Effect<unknown> => Effect.forEach(opened, (scope) => Scope.close(scope, Exit.void));

    const before = entries;
    const next = new Map<string, Entry>();
    for (const settings of wanted) {
      next.set(settings.name, before.get(settings.name) ?? (yield* Effect.onError(open(settings), abandon)));
    }
    entries = next;
    const changes = [...before].map(([name, { feed, scope }]) => {
      const settings = wanted.find((each) => each.name === name);
      if (settings) return feed.reconfigure(settings);
      const told = Effect.logInfo(`feed ${name} is no longer configured; its files stay`);
      return Effect.andThen(Scope.close(scope, Exit.void), told);
    });
    yield* Effect.all(changes, { concurrency: "unbounded", discard: true });
  }, Effect.uninterruptible);

  const reloading = Semaphore.makeUnsafe(1);
  yield* apply(initial);

  return {
    served: (name) => entries.get(name)?.feed.served,
    logs: () => [...entries].map(([name, { feed }]) => ({ name, log: feed.log })),
    status: () => Effect.sync(() => [...entries.values()].map(({ feed }) => feed.status())),
    resume: (name, order) =>
      Effect.suspend(
        () =>
          entries.get(name)?.feed.resume(order) ?? Effect.fail(new FeedError({ message: `there is no feed ${name}` })),
      ),
    reload: (feeds) => apply(feeds).pipe(Effect.provideContext(services), reloading.withPermit),
  };
});

export class Feeds extends Context.Service<Feeds, FeedsService>()("binrelay/Feeds") {
  static readonly make: typeof makeFeeds = makeFeeds;
}
