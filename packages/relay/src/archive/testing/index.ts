/** Mirrors and archives in folders, without a relay around them. */

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Effect, Logger, Redacted } from "effect";
import { expect, onTestFinished } from "vitest";
import { makeLog, openLog } from "../../log/index.ts";
import { served } from "../../log/testing/index.ts";
import { makeArchiver } from "../archiver.ts";
import { openArchive, verifyArchive } from "../commands.ts";
import { makeContents } from "../contents.ts";
import { makeLayered } from "../layered.ts";
import { makeManifests } from "../manifests.ts";
import { makeObjects, objectsOptions } from "../objects/index.ts";

export function newFolder() {
  const folder = mkdtempSync(join(tmpdir(), "binrelay-archive-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export const run = (body) => Effect.gen(body).pipe(Effect.scoped, Effect.provide(Logger.layer([])), Effect.runPromise);

export const settingsFor = (path, { recipients = [], identities = [] } = {}) => ({
  url: `file://${path}`,
  location: { kind: "folder" as const, path },
  everyMs: 1000,
  recipients,
  identities: identities.map((identity) => Redacted.make(identity)),
  retention: {},
});

export const newMirror = (directory = join(newFolder(), "mirror")) =>
  openLog({ directory, kind: "mirror", label: "mirror", durability: "fsync" });

/** `intercept` may replace any of the store's functions. */
export function* accessTo(settings, intercept = (_real) => ({})) {
  const real = yield* makeObjects(objectsOptions(settings));
  const objects = { ...real, ...intercept(real) };
  return { objects, manifests: yield* makeManifests(objects), contents: yield* makeContents(objects) };
}

/** What a relay has of an archive once it has started. */
export function* attach(mirror, settings, intercept = undefined) {
  const access = yield* accessTo(settings, intercept);
  const layered = yield* makeLayered(mirror, access.contents);
  const isEncrypted = settings.recipients.length > 0;
  const options = { ...access, mirror, isEncrypted, profile: () => undefined, onManifest: layered.show };
  return { ...(yield* makeArchiver(options)), access, layered, log: makeLog(layered.store) };
}

/** Appends a made-up binlog's transactions from one of its boundaries to another. */
export function* append(mirror, { bytes, boundaries }, from, to = boundaries.length - 1) {
  for (let at = from; at < to; at++)
    yield* mirror.writer.append(Buffer.from(bytes.subarray(boundaries[at], boundaries[at + 1])));
  yield* mirror.writer.commit;
}

export function* expectFiles(log, files) {
  expect(log.files().map(({ name }) => name)).toEqual(files.map(({ name }) => name));
  for (const [index, file] of log.files().entries()) {
    expect((yield* served(log, file)).equals(files[index].bytes.subarray(4)), file.path).toBe(true);
  }
}

export function* problemsIn(settings) {
  return (yield* verifyArchive(settings, () => Effect.void)).problems;
}

export function* expectArchived(settings, files) {
  expect(yield* problemsIn(settings)).toEqual([]);
  yield* expectFiles(yield* openArchive(settings), files);
}
