/** A relay's archive: written from the mirror and layered under it, or followed in place of a source. */

import { Clock, Effect, type Scope, Semaphore } from "effect";
import {
  type DataDirectory,
  type LogError,
  makeLog,
  type PurgeableLog,
  type Retention,
  type SourceProfile,
} from "../log/index.ts";
import type { ArchiveStatus } from "../status.ts";
import { type ArchiveAccess, canRead } from "./access.ts";
import { makeArchiver } from "./archiver.ts";
import { makeFollower } from "./follower.ts";
import { makeLayered } from "./layered.ts";
import type { ArchiveSettings } from "./options.ts";
import { prune } from "./prune.ts";
import { holdings, type Rounds, runRounds } from "./rounds.ts";

/** How long a relay that stops, or starts without a source, waits for the store. */
const GRACE_MS = 3000;
/** With a very short `every`, one slow request is not yet worth reporting. */
const MIN_LATENESS_MS = 5000;

export interface RunningArchive {
  /** All that the relay serves as its mirror. Purging it removes local files alone. */
  readonly log: PurgeableLog;
  status(): ArchiveStatus;
  setRetention(retention: Retention): void;
}

/** The fields of the status that say how the rounds are going. */
const pace = (
  { everyMs }: ArchiveSettings,
  rounds: Rounds,
  lagMs: number,
  well: "archiving" | "following",
): Pick<ArchiveStatus, "state" | "reason" | "lagSeconds"> => {
  const isLate = lagMs > Math.max(2 * everyMs, MIN_LATENESS_MS);
  const late = { state: "behind", reason: "the store is slow, or there is a backlog" } as const;
  const fine = { state: rounds.succeededAt() === undefined ? "starting" : well, reason: null } as const;
  return { ...(rounds.trouble() ?? (isLate ? late : fine)), lagSeconds: lagMs / 1000 };
};

export const writeArchive = Effect.fnUntraced(function* (
  settings: ArchiveSettings,
  access: ArchiveAccess,
  mirror: PurgeableLog,
  profile: () => SourceProfile | undefined,
): Effect.fn.Return<RunningArchive, LogError, Scope.Scope> {
  const clock = yield* Clock.Clock;
  const startedAt = clock.currentTimeMillisUnsafe();
  const { manifests } = access;
  let { retention } = settings;
  const layered = canRead(settings) ? yield* makeLayered(mirror, access.contents) : undefined;
  const onManifest = layered?.show ?? ((): Effect.Effect<void> => Effect.void);
  const isEncrypted = settings.recipients.length > 0;
  const archiver = yield* makeArchiver({ ...access, mirror, isEncrypted, profile, onManifest });
  const behindBytes = (): number => {
    const reached = archiver.reached();
    const isAhead = reached?.file.number === mirror.end()?.file.number && reached !== undefined;
    return isAhead ? Math.max(0, (mirror.end()?.offset ?? 0) - reached.offset) : mirror.bytesAfter(reached);
  };

  const applyRetention = Effect.gen(function* () {
    const upload = archiver.upload();
    if (upload === undefined || !archiver.hasJoined()) return;
    const isHeld = (number: number): boolean => layered?.holderOf(number) !== undefined;
    yield* prune({ ...access, retention, isHeld, openBytes: upload.segments.storedBytes });
    const manifest = manifests.current();
    if (manifest !== undefined) yield* onManifest(manifest);
  });
  const round = archiver.catchUp.pipe(
    // A store that is full takes nothing more until it has been pruned.
    Effect.tapError((error) =>
      error._tag === "LogError" && error.reason === "disk" ? Effect.ignore(applyRetention) : Effect.void,
    ),
    Effect.tap(applyRetention),
  );
  const turn = Semaphore.makeUnsafe(1);
  let rounds: Rounds | undefined;
  // Added first, so that it runs once the rounds have stopped.
  yield* Effect.addFinalizer(() =>
    behindBytes() === 0 || rounds?.trouble() !== undefined
      ? Effect.void
      : Effect.ignore(Effect.timeout(Effect.interruptible(turn.withPermit(archiver.catchUp)), GRACE_MS)),
  );
  const running = yield* runRounds(settings.everyMs, turn.withPermit(round));
  rounds = running;

  return {
    log: layered
      ? {
          ...makeLog(layered.store),
          purge: mirror.purge,
          modifiedAt: (file) => {
            const at = layered.archived(file.number)?.entry.closed?.at;
            return at === undefined ? mirror.modifiedAt(file) : Effect.succeed(at);
          },
        }
      : mirror,
    setRetention: (next) => {
      retention = next;
    },
    status: () => {
      const [upload, behind] = [archiver.upload(), behindBytes()];
      const open = upload && { size: upload.boundary().offset, storedBytes: upload.segments.storedBytes };
      const lagMs = behind === 0 ? 0 : clock.currentTimeMillisUnsafe() - (running.succeededAt() ?? startedAt);
      return {
        url: settings.url,
        encrypted: manifests.current()?.encrypted ?? isEncrypted,
        ...pace(settings, running, lagMs, "archiving"),
        ...holdings(manifests.current(), open),
        behindBytes: behind,
        uploadedBytes: archiver.uploadedBytes(),
      };
    },
  };
});

export const followArchive = Effect.fnUntraced(function* (
  settings: ArchiveSettings,
  access: ArchiveAccess,
  saveProfile: DataDirectory["saveProfile"],
): Effect.fn.Return<RunningArchive, never, Scope.Scope> {
  const clock = yield* Clock.Clock;
  const startedAt = clock.currentTimeMillisUnsafe();
  const { manifests } = access;
  const follower = makeFollower(access);
  const round = Effect.gen(function* () {
    yield* follower.poll;
    const manifest = manifests.current();
    if (manifest === undefined) return "nothing has been archived yet";
    if (manifest.profile !== null) yield* saveProfile(manifest.profile);
    return undefined;
  });
  // Before the relay listens, so that its first client is not turned away.
  yield* Effect.ignore(Effect.timeout(round, GRACE_MS));
  const rounds = yield* runRounds(settings.everyMs, round);

  return {
    log: {
      ...makeLog(follower.store),
      purge: () => Effect.succeed({ removed: [], heldBy: "the archive" }),
      modifiedAt: ({ number }) =>
        Effect.sync(() => follower.archived(number)?.entry.closed?.at ?? clock.currentTimeMillisUnsafe()),
    },
    setRetention: () => {},
    status: () => {
      const last = follower.archived(follower.store.end()?.file.number ?? -1);
      const open = last && { size: last.size, storedBytes: last.growing?.storedBytes ?? 0 };
      const lagMs = clock.currentTimeMillisUnsafe() - (rounds.succeededAt() ?? startedAt);
      return {
        url: settings.url,
        encrypted: manifests.current()?.encrypted ?? false,
        ...pace(settings, rounds, lagMs, "following"),
        ...holdings(manifests.current(), open),
        behindBytes: 0,
        uploadedBytes: 0,
      };
    },
  };
});
