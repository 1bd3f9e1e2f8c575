import { copyFileSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Effect } from "effect";
import { expect, test } from "vitest";
import { followsBreak, makeLog, openStoreToRead } from "../log/index.ts";
import { binlogs, served, store } from "../log/testing/index.ts";
import { checkArchive, openArchive, openArchiveUnder, verifyArchive } from "./commands.ts";
import { unavailable } from "./errors.ts";
import { makeFollower } from "./follower.ts";
import { encodeDocument, folderOf, segmentKey } from "./format.ts";
import { prune } from "./prune.ts";
import { restoreMirror } from "./restore.ts";
import { SegmentList } from "./segments.ts";
import {
  accessTo,
  append,
  attach,
  expectFiles,
  newFolder,
  newMirror,
  problemsIn,
  run,
  settingsFor,
} from "./testing/index.ts";

/** The first file is in three segments. */
function* smallArchive() {
  const files = binlogs([[100, 200, 300], [400]]);
  const [mirror, folder] = [yield* newMirror(), newFolder()];
  const settings = settingsFor(folder);
  const { catchUp } = yield* attach(mirror, settings);
  yield* mirror.writer.startFile(files[0]);
  for (const [from, to] of [
    [0, 1],
    [1, 2],
    [2, 4],
  ]) {
    yield* append(mirror, files[0], from, to);
    yield* catchUp;
  }
  yield* store(mirror, files.slice(1));
  yield* catchUp;
  const keys = (under) => readdirSync(join(folder, under)).map((name) => `${under}/${name}`);
  return { files, folder, settings, keys };
}

test("a flipped byte in any object is an error that names the object, or changes nothing that is served", () =>
  run(function* () {
    const { files, folder, settings, keys } = yield* smallArchive();
    let refused = 0;
    for (const key of [keys("manifests")[0], ...keys("0001/bin.000001").slice(0, 4)]) {
      const sound = readFileSync(join(folder, key));
      for (let at = 0; at < sound.length; at += 11) {
        writeFileSync(join(folder, key), Buffer.from(sound).fill(sound[at] ^ 1, at, at + 1));
        const problems = yield* problemsIn(settings);
        refused += problems.length;
        if (problems.length > 0) expect(problems).toEqual([expect.stringContaining(key)]);
        else yield* expectFiles(yield* openArchive(settings), files);
      }
      writeFileSync(join(folder, key), sound);
    }
    expect(refused).toBeGreaterThan(100);
  }));

test.each([
  ["missing", (path) => rmSync(path)],
  ["missing with its claim", (path) => [path, path.replace(".zst", ".json")].map((each) => rmSync(each))],
  ["empty", (path) => writeFileSync(path, "")],
  ["another's copy", (path) => copyFileSync(path.replace(/\d+\.zst/, "0000000000000000.zst"), path)],
])("a segment that is %s is named, and not read past", (_, harm) =>
  run(function* () {
    const { folder, settings, keys } = yield* smallArchive();
    const key = keys("0001/bin.000001")[3];
    harm(join(folder, key));
    const archive = yield* openArchive(settings);
    const error = yield* Effect.flip(Effect.gen(() => served(archive, archive.files()[0])));
    expect(error).toMatchObject({ reason: "damaged", message: expect.stringContaining(key) });
    expect(yield* problemsIn(settings)).toEqual([error.message]);
  }),
);

test.each([
  ["of a later format", () => ({ format: 2 }), /has format 2.*upgrade binrelay/],
  [
    "with a path for a name",
    ({ files }) => ({ files: files.map((file) => ({ ...file, name: "../../bin.000001" })) }),
    /binlog file's name/,
  ],
  [
    "with a hole",
    ({ files }) => ({ files: files.map((file, index) => ({ ...file, number: 2 * index })) }),
    /do not fit together/,
  ],
])("a manifest %s is refused", (_, change, reason) =>
  run(function* () {
    const { folder, settings, keys } = yield* smallArchive();
    const path = join(folder, keys("manifests")[0]);
    const { crc: _crc, ...manifest } = JSON.parse(readFileSync(path, "utf8"));
    writeFileSync(path, encodeDocument({ ...manifest, ...change(manifest) }));
    expect((yield* Effect.flip(openArchive(settings))).message).toMatch(reason);
  }),
);

test("an archive that has been emptied is not begun anew", () =>
  run(function* () {
    const [mirror, folder] = [yield* newMirror(), newFolder()];
    yield* store(mirror, binlogs([[10]]));
    const { catchUp } = yield* attach(mirror, settingsFor(folder));
    yield* catchUp;
    rmSync(folder, { recursive: true });
    expect((yield* Effect.flip(catchUp)).message).toMatch(/not mounted, or was emptied/);
  }));

test("a mirror with its own numbers has the archive's files and breaks under it", () =>
  run(function* () {
    const [before, after] = [binlogs([[10]]), binlogs([[20], [30], [40]], { serverId: 2 })];
    const settings = settingsFor(newFolder());
    const [first, second] = [yield* newMirror(), yield* newMirror()];
    yield* store(first, before);
    yield* store(first, after, { newTimeline: true, afterBreak: true });
    yield* (yield* attach(first, settings)).catchUp;
    yield* store(second, after.slice(2), { firstNumber: 50 });
    const { catchUp, log } = yield* attach(second, settings);
    yield* catchUp;
    yield* expectFiles(log, [...before, ...after]);
    expect(log.files().map((file) => [file.number, followsBreak(file)])).toEqual([
      [47, false],
      [48, true],
      [49, false],
      [50, false],
    ]);
  }));

test("a search that ends in a local file asks nothing of the store", () =>
  run(function* () {
    const mirror = yield* newMirror();
    yield* store(mirror, binlogs(Array(12).fill([10])));
    let isAway = false;
    const { catchUp, log } = yield* attach(mirror, settingsFor(newFolder()), (real) => ({
      get: (key) => (isAway ? Effect.fail(unavailable("away")) : real.get(key)),
    }));
    yield* catchUp;
    yield* mirror.purge(10);
    isAway = true;
    const seek = (sequence) => log.seek((gtids) => Number(gtids.position().split("-")[2] ?? 0) <= sequence);
    expect((yield* seek(9)).file.name).toBe("bin.000010");
    expect((yield* Effect.flip(seek(8))).reason).toBe("disk");
  }));

test("an empty mirror takes up the last file and every timeline", () =>
  run(function* () {
    const [before, after] = [
      binlogs([[10], [20]]),
      binlogs([[30], Array(6).fill(500_000)], { serverId: 2, after: "0-1-1" }),
    ];
    const [lost, settings, directory] = [yield* newMirror(), settingsFor(newFolder()), join(newFolder(), "mirror")];
    yield* store(lost, before);
    yield* store(lost, after, { newTimeline: true });
    yield* (yield* attach(lost, settings)).catchUp;
    yield* restoreMirror({ ...(yield* accessTo(settings)), directory, saveProfile: () => Effect.void, canRead: true });
    const mirror = yield* newMirror(directory);
    const plain = ({ file, gtids, ...rest }) => ({ ...rest, number: file.number, gtids: String(gtids) });
    expect(plain(mirror.end())).toEqual(plain(lost.end()));
    expect(mirror.timelines().map(({ lastName }) => lastName)).toEqual(["bin.000002", "bin.000002"]);
    const { catchUp, log } = yield* attach(mirror, settings);
    yield* catchUp;
    yield* expectFiles(log, [...before, ...after]);
  }));

test("ten times the history takes no more requests to open and to follow, and a few more to search", async () => {
  const requestsWith = (count) =>
    run(function* () {
      const [mirror, settings] = [yield* newMirror(), settingsFor(newFolder())];
      yield* store(mirror, binlogs(Array(count).fill([10])));
      yield* (yield* attach(mirror, settings)).catchUp;
      let requests = 0;
      const counted = (call) => (argument) =>
        Effect.andThen(
          Effect.sync(() => requests++),
          call(argument),
        );
      const follower = makeFollower(
        yield* accessTo(settings, ({ get, list }) => ({ get: counted(get), list: counted(list) })),
      );
      const totals = [];
      for (const step of [follower.poll, follower.poll, makeLog(follower.store).seek(({ isEmpty }) => isEmpty)]) {
        requests = 0;
        yield* step;
        totals.push(requests);
      }
      return totals;
    });
  const [few, many] = [await requestsWith(6), await requestsWith(60)];
  expect(many.slice(0, 2)).toEqual(few.slice(0, 2));
  expect(many[2]).toBeLessThanOrEqual(few[2] + Math.ceil(Math.log2(10)));
});

test("a file of very many objects is listed a page at a time", () =>
  run(function* () {
    const [folder, file] = [newFolder(), { timeline: 1, name: "bin.000001" }];
    mkdirSync(join(folder, folderOf(file)), { recursive: true });
    const starts = Array.from({ length: 9000 }, (_, index) => index * 100);
    for (const start of starts) writeFileSync(join(folder, segmentKey(file, start, false)), "x");
    const pages = [];
    const { objects } = yield* accessTo(settingsFor(folder), ({ list }) => ({
      list: (request) => Effect.tap(list(request), ({ length }) => Effect.sync(() => pages.push(length))),
    }));
    const list = new SegmentList(file);
    yield* list.extend(objects);
    expect([list.starts, pages]).toEqual([starts, [4000, 4000, 1000]]);
  }));

test("short segments are fetched many at a time, and each once", () =>
  run(function* () {
    const [file] = binlogs([Array(30).fill(10)]);
    const [mirror, settings] = [yield* newMirror(), settingsFor(newFolder())];
    const { catchUp } = yield* attach(mirror, settings);
    yield* mirror.writer.startFile(file);
    for (let at = 0; at < 30; at++)
      yield* Effect.andThen(
        Effect.gen(() => append(mirror, file, at, at + 1)),
        catchUp,
      );
    const fetches = { all: 0, open: 0, most: 0 };
    const counted = Effect.fnUntraced(function* (fetch) {
      fetches.all++;
      fetches.most = Math.max(fetches.most, ++fetches.open);
      yield* Effect.sleep(1);
      fetches.open--;
      return yield* fetch;
    });
    const follower = makeFollower(
      yield* accessTo(settings, ({ measure }) => ({ measure: (segment) => counted(measure(segment)) })),
    );
    yield* follower.poll;
    yield* expectFiles(makeLog(follower.store), [file]);
    expect(fetches).toEqual({ all: 30, open: 0, most: 16 });
  }));

test("a command reads from the archive the files that the relay purges under it", () =>
  run(function* () {
    const files = binlogs([[10], [20], [30], [40]]);
    const [directory, settings] = [join(newFolder(), "mirror"), settingsFor(newFolder())];
    const mirror = yield* newMirror(directory);
    const { catchUp } = yield* attach(mirror, settings);
    yield* store(mirror, files.slice(0, 2));
    yield* catchUp;
    yield* mirror.purge(Infinity);
    yield* store(mirror, files.slice(2, 3));
    const log = yield* openArchiveUnder(settings, makeLog(yield* openStoreToRead(directory, "mirror", "mirror")));
    yield* store(mirror, files.slice(3));
    yield* catchUp;
    expect((yield* mirror.purge(Infinity)).removed).toHaveLength(2);
    yield* expectFiles(log, files.slice(0, 3));
  }));

test("a command reads from the archive a file that is purged just after it was listed", () =>
  run(function* () {
    const files = binlogs([[10], [20], [30]]);
    const [directory, settings] = [join(newFolder(), "mirror"), settingsFor(newFolder())];
    const mirror = yield* newMirror(directory);
    const { catchUp } = yield* attach(mirror, settings);
    yield* store(mirror, files);
    yield* catchUp;
    const listed = makeLog(yield* openStoreToRead(directory, "mirror", "mirror"));
    expect((yield* mirror.purge(Infinity)).removed).toHaveLength(2);
    yield* expectFiles(yield* openArchiveUnder(settings, listed), files);
  }));

test("verify does not report what retention prunes under it", () =>
  run(function* () {
    const { settings } = yield* smallArchive();
    const options = { ...(yield* accessTo(settings)), retention: { maxBytes: 1 }, isHeld: () => false, openBytes: 0 };
    yield* options.manifests.refresh;
    const pruneAll = Effect.orDie(Effect.andThen(prune(options), prune(options)));
    expect(yield* verifyArchive(settings, () => pruneAll)).toMatchObject({ problems: [], transactions: 1 });
  }));

test("check tries the store and leaves nothing in it", () =>
  run(function* () {
    const { folder, settings } = yield* smallArchive();
    const before = readdirSync(folder, { recursive: true });
    const findings = yield* checkArchive(settings, true);
    expect(findings.map(({ level, topic }) => `${level} ${topic}`)).toEqual(["ok contents", "ok access", "ok reading"]);
    expect(readdirSync(folder, { recursive: true })).toEqual(before);

    const unused = newFolder();
    const inNew = yield* checkArchive(settingsFor(join(unused, "new/archive")), true);
    expect([inNew.map(({ level }) => level), readdirSync(unused)]).toEqual([["ok", "ok"], []]);
  }));
