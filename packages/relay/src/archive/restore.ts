/** A relay with an empty data directory takes up the archive's history, so that it goes on where the archive ends. */

import { Effect, Option, Schedule } from "effect";
import { adoptHistory, type DataDirectory, isMirrorEmpty, type LogError, makeLog } from "../log/index.ts";
import type { ArchiveAccess } from "./access.ts";
import { timelineFrom } from "./archived-files.ts";
import { makeFollower } from "./follower.ts";

/** The source's commits may be waiting for a relay, so it does not wait long for a store that may be empty. */
const STORE_WAIT_MS = 10_000;
const RETRY_MS = 500;

interface RestoreOptions extends ArchiveAccess {
  /** The mirror's. */
  readonly directory: string;
  readonly saveProfile: DataDirectory["saveProfile"];
  readonly canRead: boolean;
}

/** Fails if the archive has a history that cannot be read: starting without it would begin another. */
export const restoreMirror = Effect.fnUntraced(function* (options: RestoreOptions): Effect.fn.Return<void, LogError> {
  const { manifests, directory } = options;
  if (!(yield* isMirrorEmpty(directory))) return;
  let trouble = "the archive does not answer";
  const answer = yield* manifests.refresh.pipe(
    Effect.tapError(({ message }) =>
      Effect.sync(() => {
        trouble = message;
      }),
    ),
    Effect.retry({ schedule: Schedule.spaced(RETRY_MS), while: ({ reason }) => reason === "disk" }),
    Effect.timeoutOption(STORE_WAIT_MS),
  );
  const without = "so this relay starts from its source, without the archive's history";
  if (Option.isNone(answer)) return yield* Effect.logWarning(`${trouble}, ${without}`);
  if (answer.value === undefined) return;
  if (answer.value.encrypted && !options.canRead) {
    return yield* Effect.logWarning(`archive.encrypt.identityFile is not set, ${without}`);
  }

  const follower = makeFollower(options);
  yield* follower.poll;
  const [manifest, end] = [manifests.current(), follower.store.end()];
  if (manifest === undefined || end === undefined) return;
  yield* Effect.logInfo(`taking up the archive's history, which ends at ${end.file.name}:${end.offset}`);
  if (manifest.profile !== null) yield* options.saveProfile(manifest.profile);
  const timelines = manifest.timelines.map((entry) => ({
    timeline: timelineFrom(entry),
    flavour: entry.flavour,
    lastNumber: entry.last.number,
  }));
  yield* adoptHistory(directory, makeLog(follower.store), end, timelines);
});
