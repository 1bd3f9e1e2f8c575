/** The owner's side of a log that another thread uses: it tells of new files and of the end, and answers calls. */

import type { MessagePort } from "node:worker_threads";
import { Effect, Exit, FiberSet, Scope } from "effect";
import { type Hold, type Log, LogError, type LogFile, type StoredLog, type Timeline, type WriterLoan } from "../log.ts";
import type { LogStore } from "../store.ts";
import {
  bufferFrom,
  type Call,
  type FileChanges,
  gtidsFrom,
  markFrom,
  plainGtids,
  plainMark,
  type Reply,
  type Request,
  type Update,
} from "./messages.ts";

/** A message for every commit would cost the owner more than the commit did. */
const MIN_UPDATE_INTERVAL_MS = 4;

/** Gives a function that says what has changed among the files since it was last called. */
const trackFiles = (store: LogStore): (() => FileChanges) => {
  const ids = new WeakMap<Timeline, number>();
  let lastId = 0;
  const idOf = (timeline: Timeline): number => {
    if (!ids.has(timeline)) ids.set(timeline, ++lastId);
    return ids.get(timeline) as number;
  };
  const sizeOf = (file: LogFile): number | undefined => {
    try {
      return store.knownSize(file);
    } catch {
      return undefined;
    }
  };
  /** The files that the other thread knows all about. The last is never among them, as its size is still to come. */
  const told = new Map<number, LogFile | undefined>();

  return () => {
    const files = store.files();
    const removed = [...told.keys()].filter((number) => store.file(number) === undefined);
    for (const number of removed) told.delete(number);
    const changed = files
      .filter((file) => told.get(file.number) !== file)
      .map((file) => {
        const { number, name, path } = file;
        const size = number === files.at(-1)?.number ? undefined : sizeOf(file);
        told.set(number, size === undefined ? undefined : file);
        return { number, name, path, size, timeline: idOf(file.timeline), isOnDisk: store.isOnDisk(file) };
      });
    const listed = store.timelines();
    const timelines = [...new Set([...listed, ...files.map((file) => file.timeline)])].map((timeline) => ({
      id: idOf(timeline),
      isListed: listed.includes(timeline),
      number: timeline.number,
      lastName: timeline.lastName,
      inherited: timeline.inherited && plainGtids(timeline.inherited),
      unlogged: timeline.unlogged && plainGtids(timeline.unlogged),
      record: timeline.continuity.record,
    }));
    return { timelines, changed, removed };
  };
};

/** Sends an update soon after each change. The function that it gives sends one now. */
const sendUpdates = Effect.fnUntraced(function* (
  store: LogStore,
  port: MessagePort,
  loan: WriterLoan | undefined,
): Effect.fn.Return<() => void, never, Scope.Scope> {
  const fileChanges = trackFiles(store);
  let filesChanged = true;
  let isDue = false;
  let sentAt = 0;
  const send = (): void => {
    const end = store.end();
    port.postMessage({
      kind: "update",
      label: store.label,
      files: filesChanged ? fileChanges() : undefined,
      end: end && plainMark(end),
      loan: loan && { directory: loan.directory, durability: loan.durability },
    } satisfies Update);
    [filesChanged, isDue, sentAt] = [false, false, performance.now()];
  };
  const sendIfDue = (): void => {
    if (isDue) send();
  };
  const schedule = (): void => {
    if (isDue) return;
    isDue = true;
    const early = sentAt + MIN_UPDATE_INTERVAL_MS - performance.now();
    if (early < 1) setImmediate(sendIfDue);
    else setTimeout(sendIfDue, early);
  };
  const stops = [
    store.watchFiles(() => {
      filesChanged = true;
      schedule();
    }),
    // A borrower knows the end before the owner does.
    ...(loan ? [] : [store.watch(schedule)]),
  ];
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      isDue = false;
      for (const stop of stops) stop();
    }),
  );
  send();
  return send;
});

const serve = Effect.fnUntraced(function* (
  store: LogStore,
  port: MessagePort,
  loan?: WriterLoan,
): Effect.fn.Return<void, never, Scope.Scope> {
  const scope = yield* Scope.fork(yield* Effect.scope);
  const holds = new Map<number, Hold & { readonly scope: Scope.Closeable }>();
  const fork = yield* FiberSet.makeRuntime();
  const updateNow = yield* sendUpdates(store, port, loan);

  const answer = Effect.fnUntraced(function* (call: Call): Effect.fn.Return<unknown, LogError> {
    if (call.kind === "hold") {
      const own = yield* Scope.fork(scope);
      holds.set(call.hold, { ...(yield* Scope.provide(store.hold(call.holder), own)), scope: own });
      // From here on, every file that the other thread knows of is really there.
      return updateNow();
    }
    if (call.kind === "addFile") {
      if (loan === undefined) return yield* new LogError({ reason: "malformed", message: "this log is read-only" });
      const { head, before, ...rest } = call.next;
      yield* loan.addFile(store.end(), { ...rest, head: bufferFrom(head), before: before && gtidsFrom(before) });
      return updateNow();
    }
    const file = store.file(call.fileNumber);
    if (file === undefined) {
      const message = `file number ${call.fileNumber} of the ${store.label} has been purged`;
      return yield* new LogError({ reason: "missing", message });
    }
    if (call.kind === "read") return yield* store.read(file, call.offset, call.length);
    return yield* call.kind === "markPage" ? store.markPage(file, call.index) : store[call.kind](file);
  });

  const reply = (id: number, call: Call): Effect.Effect<void> =>
    Effect.match(answer(call), {
      onSuccess: (value) => {
        // A small buffer is part of a pool of Node's, which cannot be handed over.
        const own = call.kind === "read" && Buffer.isBuffer(value) && value.buffer.byteLength > Buffer.poolSize;
        port.postMessage({ kind: "reply", id, value } satisfies Reply, own ? [value.buffer as ArrayBuffer] : []);
      },
      onFailure: ({ reason, message }) =>
        port.postMessage({ kind: "reply", id, error: { reason, message } } satisfies Reply),
    });

  const receive = (request: Request): void => {
    if (request.kind === "publish") {
      const file = store.file(request.end.fileNumber);
      if (file !== undefined) loan?.publish(markFrom(request.end, file));
    } else if (request.kind === "moveHold") {
      holds.get(request.hold)?.moveTo(request.fileNumber);
    } else if (request.kind === "releaseHold") {
      const held = holds.get(request.hold);
      holds.delete(request.hold);
      if (held !== undefined) fork(Scope.close(held.scope, Exit.void));
    } else {
      fork(reply(request.id, request));
    }
  };
  port.on("message", receive);
  port.once("close", () => fork(Scope.close(scope, Exit.void)));
  yield* Effect.addFinalizer(() => Effect.sync(() => port.off("message", receive).close()));
});

/** Lets the thread at the other end of `port` read the log, with `attachLog`. Its holds end when the port closes. */
export const shareLog = (log: Log, port: MessagePort): Effect.Effect<void, never, Scope.Scope> =>
  serve(log.store, port);

/**
 * Lets that thread write the log too, with `borrowLog`. Close the scope only after the thread has stopped writing: the
 * log is then recovered as after a crash. Fails if the log cannot be written, as when it is damaged.
 */
export const lendLog = (log: StoredLog, port: MessagePort): Effect.Effect<void, LogError, Scope.Scope> =>
  Effect.flatMap(log.lendWriter, (loan) => serve(log.store, port, loan));
