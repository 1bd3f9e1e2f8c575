/** One feed: its log, which stays open for its replicas, and the chain that writes it, which a reload may replace. */

import { Effect, Exit, Scope } from "effect";
import {
  Disk,
  type Log,
  type LogError,
  logStatus,
  openLog,
  type Position,
  type PurgeableLog,
  type StoredLog,
} from "../log/index.ts";
import type { FeedStatus } from "../status.ts";
import type { Order } from "./decisions.ts";
import { type FeedEnvironment, type FeedError, feedDirectory } from "./environment.ts";
import type { FeedSettings } from "./options.ts";
import { translate } from "./positions.ts";
import { startRunner } from "./runner.ts";

export interface Feed {
  readonly log: StoredLog;
  /** What the server gets: no means to write. */
  readonly served: {
    readonly log: PurgeableLog;
    readonly origin: {
      readonly log: Log;
      translate(position: Position): Effect.Effect<Position | undefined, LogError>;
    };
  };
  status(): FeedStatus;
  resume(order: Order | undefined): Effect.Effect<void, FeedError>;
  /** Does nothing if the chain is the same. */
  reconfigure(settings: FeedSettings): Effect.Effect<void>;
}

export const openFeed = Effect.fnUntraced(function* (
  environment: FeedEnvironment,
  initial: FeedSettings,
): Effect.fn.Return<Feed, LogError, Scope.Scope> {
  const { durability, mirror } = environment;
  const { name } = initial;
  const label = `feed ${name}`;
  const hold = yield* mirror.hold(label);
  const log = yield* openLog({ directory: feedDirectory(environment, name), kind: "feed", label, durability });
  const needed = log.end()?.file.number;
  if (needed !== undefined) hold.moveTo(needed);

  const disk = yield* Disk;
  const scope = yield* Effect.scope;
  let settings = initial;
  let running = yield* Scope.fork(scope);
  let runner = yield* Scope.provide(startRunner({ environment, settings, log, hold }), running);

  const reconfigure = Effect.fnUntraced(function* (next: FeedSettings): Effect.fn.Return<void> {
    const startsElsewhere = next.from !== settings.from && log.end() === undefined;
    if (next.fingerprint === settings.fingerprint && next.timeoutMs === settings.timeoutMs && !startsElsewhere) return;
    yield* Scope.close(running, Exit.void);
    settings = next;
    running = yield* Scope.fork(scope);
    runner = yield* Scope.provide(startRunner({ environment, settings, log, hold }), running);
  });

  const status = (): FeedStatus => {
    const behindBytes = mirror.bytesAfter(runner.position());
    const newest = mirror.end()?.timestamp ?? 0;
    return {
      name,
      ...runner.state(),
      plugins: settings.plugins.map((plugin) => plugin.name),
      log: logStatus(log),
      behindBytes,
      lagSeconds: behindBytes === 0 ? 0 : Math.max(0, newest - (log.end()?.timestamp || newest)),
      progress: behindBytes === 0 ? 1 : Math.max(0, 1 - behindBytes / mirror.bytesAfter()),
    };
  };

  return {
    log,
    served: {
      log: log.readOnly,
      origin: {
        log: mirror,
        translate: (position) => Effect.provideService(translate(mirror, log, position), Disk, disk),
      },
    },
    status,
    resume: (order) => runner.resume(order),
    reconfigure,
  };
});
