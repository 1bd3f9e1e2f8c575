/** Runs an attempt in a worker thread, which reads the log and talks to the sink by itself. */

import { MessageChannel, type MessagePort } from "node:worker_threads";
import type { FeedPlugin, SinkPlugin } from "@binrelay/plugins/api";
import { Cause, Effect, type Scope } from "effect";
import { attachLog, blockingDisk, Disk, shareLog, ThreadIo } from "../log/index.ts";
import { configure, type PortablePlugin, revivePlugin } from "../plugins/index.ts";
import { callsOver, type Job, serveCalls, type ThreadError, type ThreadLease } from "../threads/index.ts";
import { type AttemptNotice, type AttemptParts, type AttemptTerms, attempt } from "./attempt.ts";
import type { StreamHost } from "./host.ts";
import { type StopFields, StreamStop, stopFor } from "./stop.ts";

interface JobInput {
  readonly terms: AttemptTerms;
  readonly sink: PortablePlugin;
  readonly chain:
    | { readonly name: string; readonly timeoutMs: number; readonly plugins: ReadonlyArray<PortablePlugin> }
    | undefined;
  readonly logPort: MessagePort;
  readonly hostPort: MessagePort;
}

export const streamJob: Job<JobInput, StopFields | undefined, AttemptNotice> = (input, notify) =>
  Effect.gen(function* () {
    const { plugin, options } = yield* revivePlugin(input.sink);
    const sink = configure(plugin as SinkPlugin<unknown>, options);
    const revived = yield* Effect.forEach(input.chain?.plugins ?? [], revivePlugin);
    const plugins = revived.map((each) => configure(each.plugin as FeedPlugin<unknown>, each.options));
    const log = yield* attachLog(input.logPort);
    const host = yield* callsOver<StreamHost, StreamStop>(
      input.hostPort,
      ({ reason, message }) => new StreamStop({ reason: reason === "halt" ? reason : "failure", message }),
    );
    yield* attempt(input.terms, { log, host, sink, chain: input.chain && { ...input.chain, plugins }, notify });
    return undefined;
  }).pipe(
    Effect.provide(ThreadIo.layer),
    Effect.provideService(Disk, blockingDisk),
    Effect.catchCause((cause) => Effect.succeed(stopFor(Cause.squash(cause)))),
  );

export const isPortable = ({ sink, chain }: Pick<AttemptParts, "sink" | "chain">): boolean =>
  [sink, ...(chain?.plugins ?? [])].every(({ portable }) => portable !== undefined);

/** The parts must be portable. */
export const attemptInThread = Effect.fnUntraced(function* (
  thread: ThreadLease,
  terms: AttemptTerms,
  { log, host, sink, chain, notify }: AttemptParts,
): Effect.fn.Return<void, StreamStop | ThreadError, Scope.Scope> {
  const [ofLog, ofHost] = [new MessageChannel(), new MessageChannel()];
  yield* shareLog(log, ofLog.port1);
  yield* serveCalls(ofHost.port1, host);
  const input: JobInput = {
    terms,
    sink: sink.portable as PortablePlugin,
    chain: chain && {
      name: chain.name,
      timeoutMs: chain.timeoutMs,
      plugins: chain.plugins.map(({ portable }) => portable as PortablePlugin),
    },
    logPort: ofLog.port2,
    hostPort: ofHost.port2,
  };
  const stop = yield* thread.run<StopFields | undefined, AttemptNotice>({
    kind: "stream",
    input,
    ports: [input.logPort, input.hostPort],
    activityLimitMs: terms.timeoutMs,
    onNotice: (notice) => Effect.sync(() => notify(notice)),
  });
  if (stop !== undefined) return yield* new StreamStop(stop);
}, Effect.scoped);
