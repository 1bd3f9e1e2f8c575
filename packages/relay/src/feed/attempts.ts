/** Starts a feed's attempts: in a worker thread, or in this one if a plugin cannot be taken there. */

import { Effect, type Scope } from "effect";
import type { StoredLog } from "../log/index.ts";
import { recordBeginning } from "./beginning.ts";
import { type FeedEnvironment, feedDirectory } from "./environment.ts";
import { startFile } from "./files.ts";
import { type AttemptNotice, type AttemptTerms, follow } from "./follower.ts";
import type { FeedSettings } from "./options.ts";
import { findOrigin } from "./origin.ts";
import { followInThread } from "./thread.ts";

interface AttemptsOptions {
  readonly environment: FeedEnvironment;
  readonly settings: FeedSettings;
  readonly log: StoredLog;
  /** It must not suspend. */
  onNotice(notice: AttemptNotice): Effect.Effect<void>;
}

type StartAttempt = (orders: Pick<AttemptTerms, "isolateUpTo" | "decided">) => Effect.Effect<void, Error>;

export const makeAttempts = Effect.fnUntraced(function* ({
  environment,
  settings: { name, fingerprint, timeoutMs, plugins, from = "oldest" },
  log,
  onNotice,
}: AttemptsOptions): Effect.fn.Return<StartAttempt, never, Scope.Scope> {
  const { mirror, serverId, durability, threads } = environment;
  const thread = threads && plugins.every(({ portable }) => portable) ? yield* threads.lease : undefined;
  const runSync = Effect.runSyncWith(yield* Effect.context());
  const notify = (notice: AttemptNotice): void => runSync(onNotice(notice));

  const begin = Effect.gen(function* () {
    yield* log.writer.rollback;
    const origin = yield* findOrigin(environment, name, from);
    yield* recordBeginning(feedDirectory(environment, name), origin);
    yield* startFile({ name, mirror, log, serverId }, origin.file, origin);
  });

  return Effect.fnUntraced(function* (orders): Effect.fn.Return<void, Error> {
    if (log.end() === undefined) yield* begin;
    const { variables } = environment.profile() ?? {};
    const terms = { name, fingerprint, timeoutMs, serverId, durability, variables, ...orders };
    yield* thread
      ? followInThread(thread, { terms, plugins, mirror, log, onNotice })
      : follow({ ...terms, plugins, mirror, log, notify });
  });
});
