/** Runs an archive's `Objects` on a worker thread, so that neither the store nor zstd holds up an acknowledgement. */

import { MessageChannel, type MessagePort } from "node:worker_threads";
import { Effect, Latch, type Scope } from "effect";
import { LogError } from "../log/index.ts";
import { supervise } from "../supervisor/index.ts";
import { callsOver, type Job, serveCalls, Threads } from "../threads/index.ts";
import { unavailable } from "./errors.ts";
import { makeObjects, type Objects, type ObjectsOptions } from "./objects/index.ts";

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

/** A thread that ends is replaced. Until then, calls fail as if the store were away. */
export const objectsOnThread = Effect.fnUntraced(function* (
  options: ObjectsOptions,
): Effect.fn.Return<Objects, never, Threads | Scope.Scope> {
  const lease = yield* (yield* Threads).lease;
  if (lease === undefined) return yield* makeObjects(options);
  const started = Latch.makeUnsafe(false);
  let current: Objects;
  const run = Effect.gen(function* () {
    const { port1, port2: port } = new MessageChannel();
    current = yield* callsOver<Objects, LogError>(port1, toError);
    yield* started.open;
    const input: ArchiveJob = { options, port };
    return yield* lease.run({ kind: "archive", input, ports: [port], activityLimitMs: 0 });
  });
  yield* supervise("archive thread", Effect.scoped(run));
  yield* started.await;
  return {
    list: (request) => Effect.suspend(() => current.list(request)),
    get: (key) => Effect.suspend(() => current.get(key)),
    create: (object) => Effect.suspend(() => current.create(object)),
    remove: (keys) => Effect.suspend(() => current.remove(keys)),
    digest: (part) => Effect.suspend(() => current.digest(part)),
    seal: (request) => Effect.suspend(() => current.seal(request)),
    measure: (segment) => Effect.suspend(() => current.measure(segment)),
    frame: (segment, index) => Effect.suspend(() => current.frame(segment, index)),
  };
});
