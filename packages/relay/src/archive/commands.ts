/** What the commands do with an archive. None needs a relay, or leaves anything in the store. */

import { randomUUID } from "node:crypto";
import { resolve } from "node:path";
import { Effect, type Scope } from "effect";
import { type Log, LogError, type LogReport, makeLog, type VerifyProgress, verifyLog } from "../log/index.ts";
import { commandAccess } from "./access.ts";
import { makeFollower } from "./follower.ts";
import { folderOf } from "./format.ts";
import { makeLayered } from "./layered.ts";
import type { ArchiveSettings } from "./options.ts";
import { outlastPurges } from "./purged.ts";

/** A recovery from local files waits no longer than this for the store. */
const STORE_WAIT_MS = 3000;

/** A mirror's files are DATA_DIR/mirror/TIMELINE/NAME. */
const dataDirOf = (mirror: Log): string | undefined => {
  const [file] = mirror.files();
  return file && resolve(file.path, "../../..");
};

/** The archive as it is now. */
export const openArchive = Effect.fnUntraced(function* (
  settings: ArchiveSettings,
): Effect.fn.Return<Log, LogError, Scope.Scope> {
  const { poll, store } = makeFollower(yield* commandAccess(settings));
  yield* poll;
  if (store.end() !== undefined) return makeLog(store);
  return yield* new LogError({ reason: "missing", message: `there is no archive at ${settings.url}` });
});

/**
 * `mirror`, with the archived files that come before its first. While the store is away they are those that the relay
 * last saw there, so that a span which needs them is an error and not a shorter span.
 */
export const openArchiveUnder = Effect.fnUntraced(function* (
  settings: ArchiveSettings,
  mirror: Log,
): Effect.fn.Return<Log, LogError, Scope.Scope> {
  const access = yield* commandAccess(settings, dataDirOf(mirror));
  const { manifests, contents } = access;
  // Before the manifest is fetched, so that it lists every file that the mirror has lost by now.
  const local = yield* outlastPurges(mirror, access);
  yield* manifests.current() ? Effect.ignore(Effect.timeout(manifests.refresh, STORE_WAIT_MS)) : manifests.refresh;
  const layered = yield* makeLayered(local, contents);
  const manifest = manifests.current();
  if (manifest !== undefined) yield* layered.show(manifest);
  return makeLog(layered.store);
});

/** Reads every claim and segment. What a relay prunes meanwhile is not missed. */
export const verifyArchive = (
  settings: ArchiveSettings,
  onProgress: (progress: VerifyProgress) => Effect.Effect<void>,
): Effect.Effect<LogReport> =>
  Effect.gen(function* () {
    const log = yield* openArchive(settings);
    const report = yield* verifyLog(log, onProgress);
    if (report.problems.length === 0) return report;
    const [first] = (yield* (yield* commandAccess(settings)).manifests.refresh)?.files ?? [];
    const gone = log
      .files()
      .filter(({ number }) => number < (first?.number ?? 0))
      .map(({ timeline, name }) => folderOf({ timeline: timeline.number, name }));
    return { ...report, problems: report.problems.filter((text) => !gone.some((folder) => text.includes(folder))) };
  }).pipe(
    Effect.catch(({ message }) =>
      Effect.succeed({ log: "archive", files: 0, bytes: 0, transactions: 0, gtids: "", problems: [message] }),
    ),
    Effect.scoped,
  );

interface ArchiveFinding {
  readonly level: "ok" | "note" | "error";
  readonly topic: string;
  readonly message: string;
}

/** Tries all that a relay will ask of the store, and the keys on what is there. `writes` is false without a source. */
export const checkArchive = (
  settings: ArchiveSettings,
  writes: boolean,
): Effect.Effect<ReadonlyArray<ArchiveFinding>> =>
  Effect.gen(function* () {
    const findings: Array<ArchiveFinding> = [];
    const attempt = (
      topic: string,
      probe: Effect.Effect<string, { readonly message: string }>,
    ): Effect.Effect<boolean> =>
      Effect.match(probe, {
        onSuccess: (message) => findings.push({ level: "ok", topic, message }) > 0,
        onFailure: ({ message }) => findings.push({ level: "error", topic, message }) < 0,
      });
    const access = yield* Effect.orDie(commandAccess(settings));
    const { objects, manifests } = access;
    const { poll, store } = makeFollower(access);

    const contents = Effect.map(poll, () => {
      const [first, end] = [store.files()[0], store.end()];
      return end ? `${first?.name} to ${end.file.name}:${end.offset}` : "nothing has been archived yet";
    });
    if (!(yield* attempt("contents", contents))) return findings;

    const key = `probes/${randomUUID()}`;
    const create = objects.create({ key, bytes: Buffer.from("binrelay check\n") });
    const writing = Effect.gen(function* () {
      yield* create;
      const replaces = yield* create;
      yield* objects.get(key);
      yield* objects.remove([key]);
      if (replaces) return yield* Effect.fail({ message: "the store ignores If-None-Match, so it is not safe to use" });
      return "objects can be written, read and removed, and are never replaced";
    });
    if (writes) yield* attempt("access", writing);

    const [manifest, end] = [manifests.current(), store.end()];
    const encrypts = settings.recipients.length > 0;
    if (writes && manifest !== undefined && manifest.encrypted !== encrypts) {
      const message = `the archive is ${encrypts ? "not " : ""}encrypted, and archive.encrypt is ${encrypts ? "" : "not "}set`;
      findings.push({ level: "error", topic: "keys", message });
    } else if (writes && encrypts && settings.identities.length === 0) {
      findings.push({
        level: "note",
        topic: "keys",
        message: "without identityFile, the relay cannot serve the archive",
      });
    } else if (end !== undefined) {
      const ends = Effect.andThen(
        store.read(store.files()[0] ?? end.file, 0, 1),
        store.read(end.file, end.offset - 1, 1),
      );
      yield* attempt(
        manifest?.encrypted ? "keys" : "reading",
        Effect.as(ends, "its first and last segments can be read"),
      );
    }
    return findings;
  }).pipe(Effect.scoped);
