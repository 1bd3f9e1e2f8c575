/** Runs an archive's `Objects` on a worker thread, so that neither the store nor zstd holds up an acknowledgement. */

import { MessageChannel, type MessagePort } from "node:worker_threads";
import { Array as Arr, Effect, Latch, type Scope } from "effect";
import { LogError } from "../log/index.ts";
import { supervise } from "../supervisor/index.ts";
import { callsOver, type Job, serveCalls, Threads } from "../threads/index.ts";
import { unavailable } from "./errors.ts";
import { makeObjects, type Objects, type ObjectsOptions } from "./objects/index.ts";

const OWN_THREAD = { maxThreads: 1, memoryBytes: 1 << 30 };
/** S3's requests have limits of their own. */
const FOLDER_SILENCE_MS = 30_000;
/** So few that a slow folder removes them in that time. */
const KEYS_IN_CALL = 100;

interface ArchiveJob {
  readonly options: ObjectsOptions;
  readonly port: MessagePort;
}

export const archiveJob: Job<ArchiveJob, never> = ({ options, port }) =>
  makeObjects(options).pipe(
    Effect.flatMap((objects) => serveCalls(port, objects)),
    Effect.andThen(Effect.never),
  );

const toError = ({ reason, message }: { readonly reason?: string | undefined; readonly message: string }): LogError =>
  reason === undefined ? unavailable(message) : new LogError({ reason: reason as LogError["reason"], message });

/**
 * A thread that ends is replaced. Until then, calls fail as if the store were away. One that hangs on a mount is left
 * to hang: it cannot be ended, and each replacement would hang beside it. So no feed may share it.
 */
export const objectsOnThread = Effect.fnUntraced(function* (
  options: ObjectsOptions,
): Effect.fn.Return<Objects, never, Scope.Scope> {
  const threads = yield* Effect.provide(Effect.service(Threads), Threads.layer(OWN_THREAD));
  const lease = yield* threads.lease;
  if (lease === undefined) return yield* makeObjects(options);
  const started = Latch.makeUnsafe(false);
  let current: Objects;
  const run = Effect.gen(function* () {
    const { port1, port2: port } = new MessageChannel();
    current = yield* callsOver<Objects, LogError>(port1, toError);
    yield* started.open;
    const input: ArchiveJob = { options, port };
    return yield* lease.run({ kind: "archive", input, ports: [port], activityLimitMs: Infinity });
  });
  yield* supervise("archive thread", Effect.scoped(run));
  yield* started.await;

  const silent = Effect.fail(unavailable(`its folder has not answered for ${FOLDER_SILENCE_MS / 1000} s`));
  const call = <A>(make: () => Effect.Effect<A, LogError>): Effect.Effect<A, LogError> =>
    options.location.kind === "folder"
      ? Effect.timeoutOrElse(Effect.suspend(make), { duration: FOLDER_SILENCE_MS, orElse: () => silent })
      : Effect.suspend(make);
  return {
    list: (request) => call(() => current.list(request)),
    get: (key) => call(() => current.get(key)),
    create: (object) => call(() => current.create(object)),
    remove: (keys) =>
      Effect.forEach(Arr.chunksOf(keys, KEYS_IN_CALL), (some) => call(() => current.remove(some)), { discard: true }),
    digest: (part) => call(() => current.digest(part)),
    seal: (request) => call(() => current.seal(request)),
    measure: (segment) => call(() => current.measure(segment)),
    frame: (segment, index) => call(() => current.frame(segment, index)),
  };
});
