/** Opens an archive, for a relay or for a command. */

import { Effect, type Scope } from "effect";
import type { LogError } from "../log/index.ts";
import { type ArchiveContents, makeContents } from "./contents.ts";
import { type Manifests, type Memory, makeManifests } from "./manifests.ts";
import { makeObjects, type Objects, objectsOptions } from "./objects/index.ts";
import type { ArchiveSettings } from "./options.ts";
import { objectsOnThread } from "./thread.ts";

export interface ArchiveAccess {
  readonly objects: Objects;
  readonly manifests: Manifests;
  readonly contents: ArchiveContents;
}

const accessTo = (objects: Objects, memory?: Memory): Effect.Effect<ArchiveAccess, LogError, Scope.Scope> =>
  Effect.all({
    objects: Effect.succeed(objects),
    manifests: makeManifests(objects, memory),
    contents: makeContents(objects),
  });

/** It asks nothing of the store yet. */
export const relayAccess = (
  settings: ArchiveSettings,
  dataDir: string,
): Effect.Effect<ArchiveAccess, LogError, Scope.Scope> =>
  Effect.flatMap(objectsOnThread(objectsOptions(settings)), (objects) =>
    accessTo(objects, { dataDir, url: settings.url, isOwn: true }),
  );

/** On the caller's thread, and with nothing kept on the disk. It starts from what the relay in `dataDir` last saw. */
export const commandAccess = (
  settings: ArchiveSettings,
  dataDir?: string,
): Effect.Effect<ArchiveAccess, LogError, Scope.Scope> =>
  Effect.flatMap(makeObjects(objectsOptions(settings)), (objects) =>
    accessTo(objects, dataDir === undefined ? undefined : { dataDir, url: settings.url, isOwn: false }),
  );

/** False for a relay that encrypts what it cannot read back. */
export const canRead = ({ recipients, identities }: ArchiveSettings): boolean =>
  recipients.length === 0 || identities.length > 0;
