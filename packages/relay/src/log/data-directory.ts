/** The data directory: its lock, its format version, the relay's identity and the source's profile. */

import { randomInt, randomUUID } from "node:crypto";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { Effect, Schema, type Scope } from "effect";
import { Disk, ensureDirectory, onDisk } from "./disk.ts";
import { readJson, writeJson } from "./json-file.ts";
import { lockDirectory } from "./lock.ts";
import { LogError } from "./log.ts";
import { SourceProfile } from "./profile.ts";

/** A release that reads only format 1 would ignore the feeds' state, and `mask` would forget what it follows. */
const FORMAT = 2;

const Versioned = Schema.Struct({ format: Schema.Int });
const Identity = Schema.Struct({ format: Schema.Int, serverId: Schema.Int, serverUuid: Schema.String });

export interface DataDirectory {
  /** Generated at the first start. */
  readonly serverId: number;
  readonly serverUuid: string;
  profile(): SourceProfile | undefined;
  saveProfile(profile: SourceProfile): Effect.Effect<void, LogError>;
}

const identityPath = (dataDir: string): string => join(dataDir, "relay.json");

/** Undefined for a directory that no relay has used. Throws for one of a later release. */
export const readIdentity = (disk: Disk, dataDir: string): typeof Identity.Type | undefined => {
  const format = readJson(disk, identityPath(dataDir), Versioned)?.format ?? FORMAT;
  if (format < 1 || format > FORMAT) {
    const message = `${dataDir} has format ${format}, and this release reads formats 1 to ${FORMAT}; upgrade binrelay`;
    throw new LogError({ reason: "disk", message });
  }
  return readJson(disk, identityPath(dataDir), Identity);
};

/** Makes the identity, or raises its format. That comes before anything that only the new format has. */
const ensureIdentity = (disk: Disk, dataDir: string): typeof Identity.Type => {
  const stored = readIdentity(disk, dataDir);
  if (stored?.format === FORMAT) return stored;
  // Far above the ids that people choose, and within a signed 32-bit integer, which some clients read it into.
  const { serverId, serverUuid } = stored ?? { serverId: randomInt(2 ** 30, 2 ** 31), serverUuid: randomUUID() };
  const identity = { format: FORMAT, serverId, serverUuid };
  writeJson(disk, identityPath(dataDir), identity);
  return identity;
};

const profilePathIn = (dataDir: string): string => join(dataDir, "source.json");

/** Takes no lock. Undefined until a relay there has reached its source. */
export const readProfile = (dataDir: string): Effect.Effect<SourceProfile | undefined, LogError> =>
  Disk.use((disk) => onDisk(profilePathIn(dataDir), () => readJson(disk, profilePathIn(dataDir), SourceProfile)));

export const openDataDirectory = Effect.fnUntraced(function* (
  dataDir: string,
): Effect.fn.Return<DataDirectory, LogError, Scope.Scope> {
  const disk = yield* Disk;
  yield* onDisk(dataDir, () => ensureDirectory(disk, dataDir));
  yield* lockDirectory(dataDir);
  const { serverId, serverUuid } = yield* onDisk(dataDir, () => ensureIdentity(disk, dataDir));
  const profilePath = profilePathIn(dataDir);
  let profile = yield* readProfile(dataDir);
  return {
    serverId,
    serverUuid,
    profile: () => profile,
    saveProfile: (seen) =>
      onDisk(profilePath, () => {
        if (!isDeepStrictEqual(seen, profile)) writeJson(disk, profilePath, seen);
        profile = seen;
      }),
  };
});
