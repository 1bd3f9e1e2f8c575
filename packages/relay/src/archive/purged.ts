/** For a command that reads a running relay's mirror. The relay knows nothing of it, and purges what is archived. */

import { Effect, Result } from "effect";
import { type Log, type LogError, type LogFile, makeLog } from "../log/index.ts";
import type { ArchiveAccess } from "./access.ts";
import type { ArchivedFile } from "./archived-files.ts";
import { findMatch } from "./matching.ts";

/**
 * Makes the log remember its files' heads and sizes, which are what tells a file's copy. Gives the number of the oldest
 * file that was still there.
 */
const rememberFiles = Effect.fnUntraced(function* (mirror: Log): Effect.fn.Return<number> {
  let oldest: number | undefined;
  for (const file of mirror.files()) {
    const known = yield* Effect.result(Effect.andThen(mirror.head(file), mirror.size(file)));
    if (Result.isSuccess(known) || known.failure.reason !== "missing") oldest ??= file.number;
  }
  return oldest ?? 0;
});

/** `mirror` as it is now. A file that is purged later is read from the archive. */
export const outlastPurges = Effect.fnUntraced(function* (
  mirror: Log,
  { manifests, contents }: ArchiveAccess,
): Effect.fn.Return<Log> {
  const oldest = yield* rememberFiles(mirror);
  const files = mirror.files().filter(({ number }) => number >= oldest);
  const file: Log["file"] = (number) => (number < oldest ? undefined : mirror.file(number));
  const copies = new Map<number, ArchivedFile>();
  const archived = contents.through(({ number }) => Effect.succeed(copies.get(number) as ArchivedFile));

  const findCopy = Effect.fnUntraced(function* (file: LogFile): Effect.fn.Return<boolean, LogError> {
    const [manifest, size] = [yield* manifests.refresh, yield* mirror.size(file)];
    const entry = manifest && (yield* findMatch(mirror, [file], manifest))?.entry;
    if (manifest === undefined || entry?.closed === undefined || entry.closed.size < size) return false;
    copies.set(file.number, { file, entry, isEncrypted: manifest.encrypted, size });
    return true;
  });

  const read: Log["store"]["read"] = (file, ...span) =>
    copies.has(file.number)
      ? archived.read(file, ...span)
      : Effect.catchIf(
          mirror.store.read(file, ...span),
          ({ reason }) => reason === "missing",
          (error) => Effect.flatMap(findCopy(file), (isFound) => (isFound ? read(file, ...span) : Effect.fail(error))),
        );

  return makeLog({ ...mirror.store, files: () => files, file, read });
});
