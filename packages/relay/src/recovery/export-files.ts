/** The files of an export: one for each stored file that it takes from, numbered from 1, with offsets of their own. */

import { mkdir, mkdtemp, open, readdir, rename, rm, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { ByteWriter } from "@binrelay/protocol";
import { eventLength, type GtidState, HeaderOffset, MAGIC } from "@binrelay/protocol/binlog";
import { moveEvent } from "@binrelay/protocol/events";
import { Effect, type Scope } from "effect";
import { encodeFileEnd, encodeFileHead } from "../feed/index.ts";
import type { StoredTransaction } from "../log/index.ts";
import { type RecoveryError, refusal } from "./span.ts";

interface ExportFiles {
  /** Comes before each transaction's events. `before` is the state of the log there. */
  begin(transaction: StoredTransaction, before: GtidState): Effect.Effect<void, RecoveryError>;
  /** It changes `events`. */
  append(events: Buffer): Effect.Effect<void, RecoveryError>;
  /** Gives the files' names. */
  readonly finish: Effect.Effect<ReadonlyArray<string>, RecoveryError>;
}

const WRITE_BYTES = 1 << 20;
/** Binlogs hold every row. */
const FILE_MODE = 0o640;

export const openExport = Effect.fnUntraced(function* (
  output: string,
): Effect.fn.Return<ExportFiles, RecoveryError, Scope.Scope> {
  const onFiles = <A>(run: () => Promise<A>): Effect.Effect<A, RecoveryError> =>
    Effect.tryPromise({ try: run, catch: (error) => refusal(`cannot write ${output}: ${(error as Error).message}`) });
  const folder = resolve(output);
  if ((yield* onFiles(() => readdir(folder).catch(() => []))).length > 0)
    return yield* refusal(`${output} is not empty`);
  const draft = yield* Effect.acquireRelease(
    onFiles(() => mkdir(dirname(folder), { recursive: true }).then(() => mkdtemp(`${folder}.partial-`))),
    (path) => Effect.promise(() => rm(path, { recursive: true, force: true })),
  );

  const names: Array<string> = [];
  const pending = new ByteWriter(2 * WRITE_BYTES);
  let latest: StoredTransaction | undefined;
  let offset = 0;

  const flush = (sync: boolean): Effect.Effect<void, RecoveryError> =>
    onFiles(async () => {
      const file = await open(join(draft, names.at(-1) as string), "a", FILE_MODE);
      try {
        await file.appendFile(pending.finish());
        if (sync) await file.sync();
      } finally {
        await file.close();
      }
      pending.length = 0;
    });
  const add = (bytes: Buffer): void => {
    pending.bytes(bytes);
    offset += bytes.length;
  };
  const originOf = ({ head }: StoredTransaction): Parameters<typeof encodeFileHead>[0] => ({
    ...head,
    serverId: head.format.serverId,
  });

  return {
    begin: Effect.fnUntraced(function* (transaction, before): Effect.fn.Return<void, RecoveryError> {
      const previous = latest;
      latest = transaction;
      if (previous?.file.number === transaction.file.number) return;
      const name = `binlog.${String(names.length + 1).padStart(6, "0")}`;
      if (previous !== undefined) {
        add(encodeFileEnd(originOf(previous), offset, previous.timestamp, name));
        yield* flush(true);
      }
      names.push(name);
      offset = 0;
      add(Buffer.concat([MAGIC, encodeFileHead(originOf(transaction), before)]));
    }),
    append: (events) =>
      Effect.suspend(() => {
        for (let at = 0; at < events.length; ) {
          const end = at + eventLength(events, at);
          const logPos = (offset + end) >>> 0;
          if (latest?.head.format.checksummed) moveEvent(events, at, end, logPos);
          else events.writeUInt32LE(logPos, at + HeaderOffset.logPos);
          at = end;
        }
        add(events);
        return pending.length < WRITE_BYTES ? Effect.void : flush(false);
      }),
    finish: Effect.suspend(() => flush(true)).pipe(
      Effect.andThen(onFiles(() => writeFile(join(draft, "index"), names.map((name) => `${name}\n`).join("")))),
      Effect.andThen(onFiles(() => rename(draft, folder))),
      Effect.as(names),
    ),
  };
});
