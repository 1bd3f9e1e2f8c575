/** Runs an attempt in a worker thread, which reads the mirror and writes and syncs the feed's log by itself. */

import { MessageChannel, type MessagePort } from "node:worker_threads";
import type { FeedPlugin } from "@binrelay/plugins/api";
import { Cause, Effect, type Scope } from "effect";
import {
  attachLog,
  blockingDisk,
  borrowLog,
  Disk,
  type Log,
  lendLog,
  type StoredLog,
  shareLog,
  ThreadIo,
} from "../log/index.ts";
import { type ConfiguredFeedPlugin, configure, type PortablePlugin, revivePlugin } from "../plugins/index.ts";
import type { Job, ThreadError, ThreadLease } from "../threads/index.ts";
import { ChainError, failedIn, type PluginCall } from "./chain/index.ts";
import { FeedError } from "./environment.ts";
import { type AttemptError, type AttemptNotice, type AttemptTerms, follow } from "./follower.ts";

interface JobInput extends AttemptTerms {
  readonly plugins: ReadonlyArray<Pick<ConfiguredFeedPlugin, "fingerprint"> & { readonly portable: PortablePlugin }>;
  readonly mirrorPort: MessagePort;
  readonly logPort: MessagePort;
}

/** An error's tag and fields, as JSON. Undefined if the attempt returned. */
type JobOutput = string | undefined;

const describe = (error: unknown): string =>
  JSON.stringify(error instanceof Error ? { ...error, message: error.message } : { message: String(error) });

export const feedJob: Job<JobInput, JobOutput, AttemptNotice> = ({ mirrorPort, logPort, ...input }, notify) =>
  Effect.gen(function* () {
    const plugins = yield* Effect.forEach(input.plugins, ({ portable, fingerprint }) =>
      Effect.map(revivePlugin(portable), ({ plugin, options }) => ({
        ...configure(plugin as FeedPlugin<unknown>, options),
        fingerprint,
      })),
    );
    const [mirror, log] = [yield* attachLog(mirrorPort), yield* borrowLog(logPort)];
    yield* follow({ ...input, plugins, mirror, log, notify });
    return undefined;
  }).pipe(
    Effect.provide(ThreadIo.layer),
    Effect.provideService(Disk, blockingDisk),
    Effect.catchCause((cause) => Effect.succeed(describe(Cause.squash(cause)))),
  );

/** Only the two kinds that can halt a feed need their class again. */
const errorFrom = (json: string): AttemptError | Error => {
  const fields = JSON.parse(json);
  if (fields._tag === "ChainError") return new ChainError(fields);
  return fields._tag === "FeedError" ? new FeedError(fields) : new Error(fields.message);
};

/** A thread that ends during a plugin's call counts as that plugin's failure. */
const blamed = (error: ThreadError): ChainError | ThreadError =>
  error.activity === undefined ? error : failedIn(error.activity as PluginCall, error.message);

interface ThreadAttempt {
  readonly terms: AttemptTerms;
  /** All must be portable. */
  readonly plugins: ReadonlyArray<ConfiguredFeedPlugin>;
  readonly mirror: Log;
  readonly log: StoredLog;
  onNotice(notice: AttemptNotice): Effect.Effect<void>;
}

export const followInThread = Effect.fnUntraced(function* (
  thread: ThreadLease,
  { terms, plugins, mirror, log, onNotice }: ThreadAttempt,
): Effect.fn.Return<void, Error, Scope.Scope> {
  const [ofMirror, ofLog] = [new MessageChannel(), new MessageChannel()];
  yield* shareLog(mirror, ofMirror.port1);
  yield* lendLog(log, ofLog.port1);
  const input: JobInput = {
    ...terms,
    plugins: plugins.map(({ portable, fingerprint }) => ({ portable: portable as PortablePlugin, fingerprint })),
    mirrorPort: ofMirror.port2,
    logPort: ofLog.port2,
  };
  const ports = [input.mirrorPort, input.logPort];
  const failure = yield* Effect.mapError(
    thread.run<JobOutput, AttemptNotice>({ kind: "feed", input, ports, activityLimitMs: terms.timeoutMs, onNotice }),
    blamed,
  );
  if (failure !== undefined) return yield* Effect.fail(errorFrom(failure));
}, Effect.scoped);
