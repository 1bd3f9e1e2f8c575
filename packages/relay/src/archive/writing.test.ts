import { mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Effect } from "effect";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { binlogs, store } from "../log/testing/index.ts";
import { writeArchive } from "./archive.ts";
import { openArchive } from "./commands.ts";
import { unavailable } from "./errors.ts";
import { prune } from "./prune.ts";
import {
  accessTo,
  append,
  attach,
  expectArchived,
  expectFiles,
  newFolder,
  newMirror,
  problemsIn,
  run,
  settingsFor,
} from "./testing/index.ts";

const MIB = 1 << 20;

const objectsIn = (folder) =>
  Object.fromEntries(
    readdirSync(folder, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map(({ parentPath, name }) => [join(parentPath, name), readFileSync(join(parentPath, name), "hex")]),
  );

/** As kill -9: the store takes `count` changes, and no more. */
const diesAfter = (count) => (real) => {
  let left = count;
  const change = (name) => (argument) =>
    Effect.suspend(() => (left-- > 0 ? real[name](argument) : Effect.fail(unavailable("killed"))));
  return { create: change("create"), remove: change("remove") };
};

const upTo = (file, boundary) => ({
  ...file,
  bytes: file.bytes.subarray(0, file.boundaries[boundary]),
  boundaries: file.boundaries.slice(0, boundary + 1),
});

test("a growing file is archived with each byte uploaded once", () =>
  run(function* () {
    const [file] = binlogs([Array(20).fill(100)]);
    const [mirror, settings] = [yield* newMirror(), settingsFor(newFolder())];
    let sealed = 0;
    const { catchUp } = yield* attach(mirror, settings, (real) => ({
      seal: (request) => {
        sealed += request.end - request.start;
        return real.seal(request);
      },
    }));
    yield* mirror.writer.startFile(file);
    for (let at = 0; at < 20; at += 4) {
      yield* append(mirror, file, at, at + 4);
      yield* Effect.andThen(catchUp, catchUp);
      yield* expectArchived(settings, [upTo(file, at + 4)]);
    }
    expect(sealed).toBe(file.bytes.length);
  }));

test("lookups in the archive give what they give in the mirror, around transactions longer than a segment", () =>
  run(function* () {
    const files = binlogs([[9 * MIB, ...Array(20).fill(MIB / 2), 10], [10]]);
    const [mirror, settings] = [yield* newMirror(), settingsFor(newFolder())];
    yield* store(mirror, files);
    yield* (yield* attach(mirror, settings)).catchUp;
    yield* expectArchived(settings, files);
    const plain = ({ offset, transactions, gtids }) => [offset, transactions, String(gtids)];
    const archive = yield* openArchive(settings);
    for (const [index, offset] of files[0].ends.entries()) {
      const expected = plain(yield* mirror.markAt({ file: mirror.files()[0], offset }));
      expect(plain(yield* archive.markAt({ file: archive.files()[0], offset }))).toEqual(expected);
      expect(plain(yield* archive.afterTransactions(archive.files()[0], index + 1))).toEqual(expected);
    }
  }));

test("a relay that is killed at any write leaves the archive readable, and the next finishes its work", async () => {
  const before = binlogs([[10, 20], [30]]);
  const after = binlogs([[40], [50]], { serverId: 2, after: "0-1-3" });
  for (let count = 0, isDone = false; !isDone; count++) {
    await run(function* () {
      const [mirror, settings] = [yield* newMirror(), settingsFor(newFolder())];
      yield* store(mirror, before);
      yield* store(mirror, after, { newTimeline: true });
      const outcome = yield* Effect.scoped(
        Effect.gen(function* () {
          return yield* Effect.result((yield* attach(mirror, settings, diesAfter(count))).catchUp);
        }),
      );
      isDone = outcome._tag === "Success";
      expect((yield* problemsIn(settings)).filter((problem) => !problem.startsWith("there is no archive"))).toEqual([]);
      yield* (yield* attach(mirror, settings)).catchUp;
      yield* expectArchived(settings, [...before, ...after]);
    });
  }
});

test("two relays on one source share the archive, whichever is ahead or dies", () =>
  fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(fc.nat(3), fc.nat(3), fc.nat(6), fc.nat(6)), { maxLength: 6 }), (rounds) =>
      run(function* () {
        const files = binlogs([[10, 20, 30], [40, 50], [60]]);
        const steps = files.flatMap((file) => file.boundaries.map((_, at) => ({ file, at })));
        const settings = settingsFor(newFolder());
        const relays = [0, 1].map(() => ({ mirror: undefined, done: 0 }));
        for (const relay of relays) relay.mirror = yield* newMirror();
        for (const round of [...rounds, [99, 99, 99, 99]]) {
          const work = [];
          for (const [index, relay] of relays.entries()) {
            for (const { file, at } of steps.slice(relay.done, relay.done + round[index])) {
              if (at === 0) yield* relay.mirror.writer.startFile(file);
              else yield* append(relay.mirror, file, at - 1, at);
            }
            relay.done += round[index];
            work.push((yield* attach(relay.mirror, settings, diesAfter(round[2 + index]))).catchUp);
          }
          const outcomes = yield* Effect.all(work.map(Effect.result), { concurrency: 2 });
          for (const outcome of outcomes)
            if (outcome._tag === "Failure") expect(outcome.failure.message).toMatch(/killed/);
        }
        yield* expectArchived(settings, files);
      }),
    ),
    { seed: 16, numRuns: 10 },
  ));

test.each([
  ["another server", binlogs([[10, 20]], { serverId: 2 }), /a file that this relay does not have/],
  ["other offsets", binlogs([[11, 20, 30]]), /has other transactions/],
  ["other bytes", binlogs([[10, 20, 30]], { fill: 7 }), /has other bytes/],
])("a relay with %s is refused, overwrites nothing and keeps its files", (_, files, reason) =>
  run(function* () {
    const folder = newFolder();
    const [first, second] = [yield* newMirror(), yield* newMirror()];
    yield* store(first, binlogs([[10, 20]]));
    yield* (yield* attach(first, settingsFor(folder))).catchUp;
    const before = objectsIn(folder);
    yield* store(second, files);
    yield* store(second, binlogs([[5]], { serverId: 3 }), { newTimeline: true });
    const { catchUp } = yield* attach(second, settingsFor(folder));
    for (const _ of [1, 2]) expect((yield* Effect.flip(catchUp)).message).toMatch(reason);
    expect(objectsIn(folder)).toEqual(before);
    expect(yield* second.purge(Infinity)).toEqual({ removed: [], heldBy: "the archive" });
  }),
);

test.each([
  ["less", 2, 4],
  ["more", 4, 2],
])("after a failover the relay with %s of the old file goes first, and the other carries on", (_, firstHas, otherHas) =>
  run(function* () {
    const [old] = binlogs([[10, 20, 30, 40]]);
    const next = binlogs([[20, 30, 40, 50, 60], [70]], { serverId: 2, after: "0-1-1" });
    const settings = settingsFor(newFolder());
    const [first, other] = [yield* newMirror(), yield* newMirror()];
    yield* store(first, [upTo(old, firstHas)]);
    yield* store(first, [upTo(next[0], 1)], { newTimeline: true });
    yield* store(other, [upTo(old, otherHas)]);
    yield* store(other, next, { newTimeline: true });
    yield* (yield* attach(first, settings)).catchUp;
    expect(yield* (yield* attach(other, settings)).catchUp).toBeUndefined();
    yield* expectArchived(settings, [upTo(old, firstHas), ...next]);
    const archive = yield* openArchive(settings);
    const ends = yield* Effect.forEach(archive.files(), (file) =>
      Effect.flatMap(archive.size(file), (offset) => archive.markAt({ file, offset })),
    );
    expect(ends.reduce((sum, { transactions }) => sum + transactions, 0)).toBe(7);
  }),
);

test("a relay with less than the archive has of the old file waits for the relay with more", () =>
  run(function* () {
    const [old] = binlogs([[10, 20, 30]]);
    const next = binlogs([[20, 30, 40]], { serverId: 2, after: "0-1-1" });
    const settings = settingsFor(newFolder());
    const [more, less] = [yield* newMirror(), yield* newMirror()];
    yield* store(more, [old]);
    yield* store(less, [upTo(old, 1)]);
    const [ofMore, ofLess] = [yield* attach(more, settings), yield* attach(less, settings)];
    yield* ofMore.catchUp;
    for (const mirror of [more, less]) yield* store(mirror, next, { newTimeline: true });
    expect(yield* ofLess.catchUp).toMatch(/must add the next file/);
    yield* ofMore.catchUp;
    expect(yield* ofLess.catchUp).toBeUndefined();
    yield* expectArchived(settings, [old, ...next]);
  }));

test("a relay that stays with a server which another has left says so, and keeps its files", () =>
  run(function* () {
    const [old] = binlogs([[10, 20, 30]]);
    const settings = settingsFor(newFolder());
    const [left, stayed] = [yield* newMirror(), yield* newMirror()];
    yield* store(left, [upTo(old, 1)]);
    yield* store(left, binlogs([[40]], { serverId: 2, after: "0-1-1" }), { newTimeline: true });
    yield* store(stayed, [upTo(old, 1)]);
    yield* (yield* attach(left, settings)).catchUp;
    const { catchUp } = yield* attach(stayed, settings);
    expect(yield* catchUp).toBeUndefined();
    yield* append(stayed, old, 1);
    expect(yield* catchUp).toMatch(/this relay has more of it/);
  }));

test.each([
  ["that takes writes", { sizes: [30], afterBreak: false }],
  ["that takes none", { sizes: [], afterBreak: false }],
  ["across breaks", { sizes: [30], afterBreak: true }],
])("a file is archived anew when its server returns after another %s, whatever is purged", (_, { sizes, afterBreak }) =>
  run(function* () {
    const [first, last] = binlogs([[10, 20, 30, 40], [50]]);
    const [between] = binlogs([sizes], { serverId: 2, after: "0-1-2" });
    const settings = settingsFor(newFolder());
    const [mirror, lagging] = [yield* newMirror(), yield* newMirror()];
    const { catchUp, log } = yield* attach(mirror, settings);
    for (const each of [mirror, lagging]) {
      yield* store(each, [upTo(first, 2)]);
      yield* store(each, [between], { newTimeline: true, afterBreak });
    }
    yield* catchUp;
    expect((yield* mirror.purge(Infinity)).removed).toEqual([first.name]);
    yield* store(mirror, [upTo(first, 4)], { newTimeline: true, afterBreak });
    yield* catchUp;
    const other = yield* attach(lagging, settings);
    expect(yield* other.catchUp).toBeUndefined();
    yield* expectFiles(other.log, [upTo(first, 2), between]);
    yield* expectFiles(yield* openArchive(settings), [upTo(first, 2), between, upTo(first, 4)]);

    yield* mirror.purge(Infinity);
    yield* expectFiles(log, [upTo(first, 2), between, upTo(first, 4)]);
    yield* append(mirror, first, 4);
    yield* store(mirror, [last]);
    yield* catchUp;
    yield* expectFiles(yield* openArchive(settings), [upTo(first, 2), between, first, last]);
  }),
);

test("a folder that is unmounted at any write is not written to, and no file is lost", async () => {
  const files = binlogs([[10], [20], [30]]);
  for (let count = 0, isDone = false; !isDone; count++) {
    await run(function* () {
      const [mirror, folder, away] = [yield* newMirror(), newFolder(), newFolder()];
      let left = Infinity;
      const { catchUp } = yield* attach(mirror, settingsFor(folder), (real) => ({
        create: (argument) =>
          Effect.suspend(() => {
            if (left-- === 0) {
              renameSync(folder, away);
              mkdirSync(folder);
            }
            return real.create(argument);
          }),
      }));
      yield* store(mirror, files.slice(0, 1));
      yield* catchUp;
      yield* store(mirror, files.slice(1));
      left = count;
      isDone = (yield* Effect.result(catchUp))._tag === "Success";
      if (left < 0) {
        expect(readdirSync(folder)).toEqual([]);
        yield* mirror.purge(Infinity);
        renameSync(away, folder);
        yield* catchUp;
      }
      yield* expectArchived(settingsFor(folder), files);
    });
  }
});

test("a store that is full is pruned, and then takes the rest", () =>
  run(function* () {
    const files = binlogs([[10], [20], [30], [40], [50]]);
    const [mirror, folder] = [yield* newMirror(), newFolder()];
    const settings = { ...settingsFor(folder), everyMs: 20 };
    const used = () => Object.values(objectsIn(folder)).join("").length / 2;
    yield* store(mirror, files.slice(0, 4));
    yield* Effect.scoped(
      Effect.gen(function* () {
        yield* (yield* attach(mirror, settings)).catchUp;
      }),
    );
    const quota = used();
    const access = yield* accessTo(settings, ({ create }) => ({
      create: (object) =>
        Effect.suspend(() =>
          used() + object.bytes.length > quota ? Effect.fail(unavailable("full")) : create(object),
        ),
    }));
    yield* store(mirror, files.slice(4));
    const archive = yield* writeArchive(settings, access, mirror, () => undefined);
    const until = (status) =>
      Effect.promise(() => vi.waitFor(() => expect(archive.status()).toMatchObject(status), { timeout: 30_000 }));
    yield* until({ state: "unavailable" });
    archive.setRetention({ maxBytes: 1 });
    yield* until({ state: "archiving", behindBytes: 0, files: 1 });
    yield* expectArchived(settings, files.slice(4));
  }));

test("a transaction that was archived in part when its relay and source were lost is dropped", () =>
  run(function* () {
    const [old] = binlogs([[MIB, 9 * MIB]]);
    const next = binlogs([[20]], { serverId: 2, after: "0-1-1" });
    const folder = newFolder();
    const [lost, heir] = [yield* newMirror(), yield* newMirror()];
    yield* store(lost, [old]);
    yield* Effect.flip((yield* attach(lost, settingsFor(folder), diesAfter(6))).catchUp);
    const segments = () => readdirSync(join(folder, "0001", old.name)).filter((name) => name.endsWith(".zst"));
    expect(segments()).toHaveLength(2);
    yield* store(heir, [upTo(old, 1)]);
    yield* store(heir, next, { newTimeline: true });
    const diesAtSegment = ({ remove }) => ({
      remove: (keys) => {
        const claims = keys.filter((key) => key.endsWith(".json"));
        return claims.length < keys.length ? Effect.andThen(remove(claims), unavailable("killed")) : remove(keys);
      },
    });
    yield* Effect.flip((yield* attach(heir, settingsFor(folder), diesAtSegment)).catchUp);
    expect(yield* problemsIn(settingsFor(folder))).toEqual([]);
    yield* (yield* attach(heir, settingsFor(folder))).catchUp;
    yield* expectArchived(settingsFor(folder), [upTo(old, 1), ...next]);
    expect(segments().map((name) => Number.parseInt(name, 10))).toEqual([0, old.boundaries[1] + 8 * MIB]);
  }));

test("a damaged local file is not archived", () =>
  run(function* () {
    const [mirror, settings] = [yield* newMirror(), settingsFor(newFolder())];
    const [file] = binlogs([[100]]);
    yield* store(mirror, [file]);
    writeFileSync(mirror.files()[0].path, Buffer.from(file.bytes).fill(0, file.ends[0] - 60, file.ends[0] - 50));
    expect((yield* Effect.flip((yield* attach(mirror, settings)).catchUp)).message).toMatch(/bin.000001 is damaged/);
  }));

test("retention prunes the oldest files, short of a reader's and of the last", () =>
  run(function* () {
    const files = binlogs([[10], [20], [30], [40]]);
    const [mirror, folder] = [yield* newMirror(), newFolder()];
    yield* store(mirror, files);
    const { catchUp, access, layered, log } = yield* attach(mirror, settingsFor(folder));
    yield* catchUp;
    yield* mirror.purge(Infinity);
    const pruneBy = function* (retention) {
      const isHeld = (number) => layered.holderOf(number) !== undefined;
      for (const _ of [1, 2]) yield* prune({ ...access, retention, isHeld, openBytes: 0 });
      yield* catchUp;
    };
    yield* pruneBy({ maxAgeMs: 60_000, maxBytes: MIB });
    yield* expectFiles(log, files);

    const hold = yield* log.hold("a replica");
    hold.moveTo(2);
    yield* pruneBy({ maxBytes: 1 });
    yield* expectFiles(log, files.slice(1));
    hold.moveTo(4);
    yield* Effect.sleep(5);
    yield* pruneBy({ maxAgeMs: 1 });
    yield* expectArchived(settingsFor(folder), files.slice(3));
    expect(readdirSync(join(folder, "0001"))).toEqual(["bin.000004"]);
    expect(readdirSync(join(folder, "manifests")).length).toBeLessThanOrEqual(8);
  }));
