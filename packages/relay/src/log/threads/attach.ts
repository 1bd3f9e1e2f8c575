/** A log that another thread owns. Files on this machine are read directly, and the owner is asked for any other. */

import type { MessagePort } from "node:worker_threads";
import { Deferred, Effect, type Scope } from "effect";
import { Disk, onDisk } from "../disk.ts";
import { diskContents } from "../disk-store.ts";
import {
  type Hold,
  type Log,
  LogError,
  type LogFile,
  type Mark,
  precedes,
  samePosition,
  type Timeline,
  type WritableLog,
} from "../log.ts";
import { lastMark } from "../marks.ts";
import { makeLog } from "../reader.ts";
import type { Recovered } from "../recovery.ts";
import { Listeners, type LogStore } from "../store.ts";
import { currentIo } from "../thread-io.ts";
import { makeWriter } from "../writer.ts";
import {
  bufferFrom,
  type Call,
  type FileChanges,
  gtidsFrom,
  markFrom,
  type Notice,
  plainGtids,
  plainMark,
  type Reply,
  type Update,
} from "./messages.ts";

interface KnownFile {
  readonly file: LogFile;
  readonly isOnDisk: boolean;
  readonly size: number | undefined;
}

/** This thread's copy of the owner's list of files. */
class KnownFiles {
  timelines: ReadonlyArray<Timeline> = [];
  files: ReadonlyArray<LogFile> = [];
  readonly byNumber = new Map<number, KnownFile>();
  private timelinesById = new Map<number, Timeline>();

  apply({ timelines, changed, removed }: FileChanges): void {
    // Changed in place, since readers keep files, and so their timelines.
    const updated = timelines.map(({ id, number, lastName, inherited, unlogged, record }): [number, Timeline] => [
      id,
      Object.assign(this.timelinesById.get(id) ?? {}, {
        number,
        lastName,
        inherited: inherited && gtidsFrom(inherited),
        unlogged: unlogged && gtidsFrom(unlogged),
        continuity: { record },
      }),
    ]);
    this.timelinesById = new Map(updated);
    this.timelines = updated.filter((_, index) => timelines[index]?.isListed).map(([, timeline]) => timeline);
    for (const number of removed) this.byNumber.delete(number);
    for (const { number, name, path, isOnDisk, size, timeline: id } of changed) {
      const timeline = this.timelinesById.get(id) as Timeline;
      const known = this.byNumber.get(number)?.file;
      const file = known?.path === path && known.timeline === timeline ? known : { number, name, path, timeline };
      this.byNumber.set(number, { file, isOnDisk, size });
    }
    this.files = [...this.byNumber.values()].map(({ file }) => file).sort((a, b) => a.number - b.number);
  }
}

interface Attached {
  readonly store: LogStore;
  readonly loan: Update["loan"];
  call<A>(request: Call): Effect.Effect<A, LogError>;
  publish(end: Mark): void;
}

const attach = Effect.fnUntraced(function* (port: MessagePort): Effect.fn.Return<Attached, never, Scope.Scope> {
  const onMachine = diskContents(yield* Disk, yield* currentIo);
  const known = new KnownFiles();
  const [growth, fileChanges] = [new Listeners(), new Listeners()];
  const first = yield* Deferred.make<Update>();
  const pending = new Map<number, (reply: Pick<Reply, "value" | "error">) => void>();
  let end: Mark | undefined;
  let lastId = 0;
  let isClosed = false;

  const update = (message: Update): void => {
    if (message.files !== undefined) known.apply(message.files);
    const file = message.end && known.byNumber.get(message.end.fileNumber)?.file;
    const told = message.end && file && markFrom(message.end, file);
    // What a borrower has published may still be on its way to the owner.
    const isStale = message.loan !== undefined && told !== undefined && end !== undefined && precedes(told, end);
    const grew = !isStale && !samePosition(told, end);
    if (grew) end = told;
    if (message.files !== undefined) fileChanges.notify();
    if (grew) growth.notify();
    Deferred.doneUnsafe(first, Effect.succeed(message));
  };
  const closed = { error: { reason: "disk", message: "the thread that has the log has ended" } } as const;
  port.on("message", (message: Update | Reply) =>
    message.kind === "update" ? update(message) : pending.get(message.id)?.(message),
  );
  port.once("close", () => {
    isClosed = true;
    for (const settle of pending.values()) settle(closed);
  });
  yield* Effect.addFinalizer(() => Effect.sync(() => port.close()));

  const notify = (notice: Notice): void => port.postMessage(notice);
  const call = <A>(request: Call): Effect.Effect<A, LogError> =>
    Effect.callback((resume) => {
      if (isClosed) return resume(Effect.fail(new LogError(closed.error)));
      const id = ++lastId;
      pending.set(id, ({ value, error }) => {
        pending.delete(id);
        resume(error ? Effect.fail(new LogError(error)) : Effect.succeed(value as A));
      });
      port.postMessage({ ...request, id });
    });

  const hold = (holder: string): Effect.Effect<Hold, never, Scope.Scope> =>
    Effect.gen(function* () {
      const id = ++lastId;
      yield* Effect.addFinalizer(() => Effect.sync(() => notify({ kind: "releaseHold", hold: id })));
      yield* Effect.ignore(call({ kind: "hold", holder, hold: id }));
      return { moveTo: (fileNumber: number): void => notify({ kind: "moveHold", hold: id, fileNumber }) };
    });

  const isOnDisk = (file: LogFile): boolean => known.byNumber.get(file.number)?.isOnDisk === true;
  const { label, loan } = yield* Deferred.await(first);
  const store: LogStore = {
    label,
    io: onMachine.io,
    timelines: () => known.timelines,
    files: () => known.files,
    file: (number) => known.byNumber.get(number)?.file,
    end: () => end,
    watch: growth.add,
    watchFiles: fileChanges.add,
    hold,
    isOnDisk,
    knownSize: ({ number }) => (number === end?.file.number ? end.offset : known.byNumber.get(number)?.size),
    read: (file, offset, length, mayBlock) =>
      isOnDisk(file)
        ? onMachine.read(file, offset, length, mayBlock)
        : Effect.map(call<Uint8Array>({ kind: "read", fileNumber: file.number, offset, length }), bufferFrom),
    cachedHead: (file) =>
      isOnDisk(file)
        ? onMachine.cachedHead(file)
        : Effect.map(
            call<Uint8Array | undefined>({ kind: "cachedHead", fileNumber: file.number }),
            (bytes) => bytes && bufferFrom(bytes),
          ),
    countMarkPages: (file) =>
      isOnDisk(file) ? onMachine.countMarkPages(file) : call({ kind: "countMarkPages", fileNumber: file.number }),
    markPage: (file, index) =>
      isOnDisk(file) ? onMachine.markPage(file, index) : call({ kind: "markPage", fileNumber: file.number, index }),
  };
  const publish = (mark: Mark): void => {
    end = mark;
    notify({ kind: "publish", end: plainMark(mark) });
    growth.notify();
  };
  return { store, loan, call, publish };
});

/** The store behind the log that is shared at the other end of `port`. It waits for the owner's first message. */
const attachStore = (port: MessagePort): Effect.Effect<LogStore, never, Scope.Scope> =>
  Effect.map(attach(port), ({ store }) => store);

/** The other side of `shareLog`. Its end trails the owner's by a few milliseconds. */
export const attachLog = (port: MessagePort): Effect.Effect<Log, never, Scope.Scope> =>
  Effect.map(attachStore(port), makeLog);

/** The other side of `lendLog`. This thread appends and syncs. The owner makes each new file, as it keeps the index. */
export const borrowLog = Effect.fnUntraced(function* (
  port: MessagePort,
): Effect.fn.Return<WritableLog, LogError, Scope.Scope> {
  const disk = yield* Disk;
  const { store, loan, call, publish } = yield* attach(port);
  if (loan === undefined) return yield* new LogError({ reason: "malformed", message: "this log is read-only" });
  const log = makeLog(store);
  const lastFile = Effect.fnUntraced(function* (end: Mark): Effect.fn.Return<Recovered, LogError> {
    const head = yield* log.head(end.file);
    const marked = yield* onDisk(end.file.path, () => lastMark(disk, head, () => true).offset);
    return { head, end, marked, damage: undefined };
  });
  const end = store.end();
  const writer = yield* makeWriter({
    ...loan,
    disk,
    io: store.io,
    label: store.label,
    recovered: end && (yield* lastFile(end)),
    publish,
    addFile: (_, { before, ...next }) =>
      call({ kind: "addFile", next: { ...next, ...(before && { before: plainGtids(before) }) } }).pipe(
        Effect.flatMap(() => lastFile(store.end() as Mark)),
      ),
  });
  return { ...log, writer };
});
