import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { flavourOf } from "@binrelay/protocol/binlog";
import { Effect, Fiber } from "effect";
import fc from "fast-check";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { makeRetention } from "./index.ts";
import { binlogs, FragileDisk, served, store, withMirror } from "./testing/index.ts";

const mariadb = flavourOf("mariadb");
let directory: string;
const pathOf = (name) => join(directory, "0001", name);
const names = (log) => log.files().map(({ name, number }) => `${number}:${name}`);
const stored = (files) => withMirror(directory, (log) => store(log, files));

beforeEach(() => {
  directory = mkdtempSync(join(tmpdir(), "binrelay-log-"));
});
afterEach(() => rmSync(directory, { recursive: true }));

describe("on opening", () => {
  const files = binlogs([[10], [20, 0, 30]]);
  const last = files[1];

  async function reopenWith(bytes) {
    const disk = new FragileDisk();
    await withMirror("/m", (log) => store(log, files), { disk });
    disk.open(`/m/0001/${last.name}`, "create").write(bytes, 0);
    // As after a crash in which nothing is known to have been synced.
    disk.remove("/m/synced");
    const warnings = [];
    const left = () => disk.stat(`/m/0001/${last.name}`) && disk.read(`/m/0001/${last.name}`, 0, 1 << 20);
    const open = (log) => Effect.succeed({ end: log.end(), damage: log.damage?.message });
    const found = await withMirror("/m", open, { disk, warnings }).catch((error) => ({ damage: error.message }));
    return { ...found, warnings, left: left() };
  }

  test.each([0, 700])(
    "a last file cut at any byte, with %i zeros after, ends at its last whole transaction",
    async (zeros) => {
      for (let size = 0; size < last.bytes.length; size++) {
        const torn = Buffer.concat([last.bytes.subarray(0, size)], size + zeros);
        const { end, damage, left, warnings } = await reopenWith(torn);
        const boundary = last.boundaries.findLast((at) => torn.subarray(0, at).equals(last.bytes.subarray(0, at)));
        expect(damage, `cut at ${size}`).toBeUndefined();
        expect([end.file.name, end.offset]).toEqual(
          boundary ? [last.name, boundary] : [files[0].name, files[0].bytes.length],
        );
        expect(left?.length).toBe(boundary);
        expect(warnings).toHaveLength(torn.length === boundary ? 0 : 1);
      }
    },
  );

  test("a flipped bit anywhere in the last file is reported with file and offset, and nothing is cut", async () => {
    for (let at = 0; at < last.bytes.length; at++) {
      const bytes = Buffer.from(last.bytes);
      bytes[at] ^= 0x10;
      const { end, damage, left } = await reopenWith(bytes);
      expect(damage, `byte ${at}`).toMatch(/bin\.000002 is damaged at offset \d+/);
      expect(left.equals(bytes)).toBe(true);
      expect(end?.offset ?? 0).toBeLessThanOrEqual(at);
    }
  });

  test("a lost index is rebuilt in numeric order, and files keep their numbers", async () => {
    const [a, b, c] = binlogs([[1], [1], [1]]);
    await stored([
      { ...a, name: "bin.999998" },
      { ...b, name: "bin.999999" },
      { ...c, name: "bin.1000000" },
    ]);
    await withMirror(directory, (log) => log.purge(2));
    rmSync(pathOf("index"));
    expect(await withMirror(directory, (log) => Effect.succeed(names(log)))).toEqual(["2:bin.999999", "3:bin.1000000"]);
    expect(readFileSync(pathOf("index"), "utf8")).toBe("bin.999999\nbin.1000000\n");
  });

  test("only the last file is read, and only from its last mark", async () => {
    const disk = new FragileDisk();
    await withMirror("/m", (log) => store(log, binlogs([[10], [10], Array(50).fill(100_000)])), { disk });
    const { read } = disk;
    const bytes = {};
    disk.read = (path, offset, length) => {
      const result = read(path, offset, length);
      if (/bin\.\d+$/.test(path)) bytes[path] = (bytes[path] ?? 0) + result.length;
      return result;
    };
    expect(await withMirror("/m", (log) => Effect.succeed(log.end().gtids.position()), { disk })).toBe("0-1-52");
    expect(Object.keys(bytes)).toEqual(["/m/0001/bin.000003"]);
    expect(bytes["/m/0001/bin.000003"]).toBeLessThan(2_500_000);
  });
});

describe.each([true, false])("after a power cut, with checksums %s,", (checksummed) => {
  const PATH = "/m/0001/bin.000001";
  const [file] = binlogs([Array(12).fill(3000)], { checksummed });

  /** Six transactions were synced. The disk also has the rest, except for zeros between the offsets. */
  async function reopenWithZeros(from, to) {
    const disk = new FragileDisk();
    await withMirror("/m", (log) => store(log, [{ ...file, boundaries: file.boundaries.slice(0, 7) }]), { disk });
    const bytes = Buffer.from(file.bytes).fill(0, from, to);
    disk.open(PATH, "existing").write(bytes, 0);
    const open = (log) => Effect.succeed({ end: log.end().offset, damage: log.damage?.message });
    return { ...(await withMirror("/m", open, { disk })), bytes, disk };
  }

  test("an unsynced tail that lost a page and kept a later one is cut there, and a copy is kept", async () => {
    const synced = file.ends[5];
    for (let to = synced - (synced % 4096) + 4096; to < file.bytes.length; to += 4096) {
      const from = Math.max(synced, to - 4096);
      const { end, damage, bytes, disk } = await reopenWithZeros(from, to);
      expect({ end, damage }).toEqual({ end: file.ends.findLast((at) => at <= from), damage: undefined });
      expect(disk.stat(PATH).size).toBe(end);
      expect(disk.read("/m/cut-tail", 0, 1 << 20).equals(bytes.subarray(end))).toBe(true);
    }
  });

  test("a blank page in what was synced is damage, and nothing is cut", async () => {
    const { damage, bytes, disk } = await reopenWithZeros(8192, 12288);
    expect(damage).toMatch(/bin\.000001 is damaged at offset \d+/);
    expect(disk.read(PATH, 0, 1 << 20).equals(bytes)).toBe(true);
  });

  test("rows that really are zeros survive once they have been committed", async () => {
    const [zeros] = binlogs([[3000, 3000]], { checksummed, fill: 0 });
    const disk = new FragileDisk();
    await withMirror("/m", (log) => store(log, [zeros]), { disk });
    disk.losePower(() => 0);
    expect(await withMirror("/m", (log) => Effect.succeed(log.end().offset), { disk })).toBe(zeros.bytes.length);
  });
});

test("a file that has lost synced transactions from its end is reported, once", async () => {
  const [file] = binlogs([[10, 10]]);
  await stored([file]);
  truncateSync(pathOf(file.name), file.ends[0]);
  const warnings = [];
  for (let start = 0; start < 2; start++) await withMirror(directory, () => Effect.void, { warnings });
  expect(warnings).toEqual([expect.stringContaining(`was synced up to offset ${file.ends[1]}`)]);
});

test("damage in an earlier file is never served: a reader gets what comes before it, then file and offset", async () => {
  const files = binlogs([[10, 10, 10], [10]]);
  await stored(files);
  const bytes = Buffer.from(files[0].bytes);
  bytes[files[0].ends[0] + 25] ^= 1;
  writeFileSync(pathOf("bin.000001"), bytes);
  await withMirror(directory, function* (log) {
    const [file] = log.files();
    expect((yield* log.read({ file, offset: 4 })).bytes).toEqual(bytes.subarray(4, files[0].ends[0]));
    const error = yield* Effect.flip(log.read({ file, offset: files[0].ends[0] }));
    expect(error.message).toContain(`bin.000001 is damaged at offset ${files[0].ends[0]}`);
  });
});

test.each(["kept", "removed", "garbled"])("lookups find every transaction with marks %s", async (marks) => {
  const files = binlogs([Array(12).fill(300_000), [], Array(9).fill(300_000)]);
  await stored(files);
  expect(readdirSync(pathOf("marks"))).toHaveLength(2);
  const first = pathOf("marks/bin.000001.txt");
  if (marks === "removed") rmSync(pathOf("marks"), { recursive: true });
  if (marks === "garbled") writeFileSync(first, readFileSync(first, "utf8").replace(" 8 ", " 7 ").slice(0, -3));
  await withMirror(directory, function* (log) {
    let sequence = 0;
    for (const file of log.files()) {
      const { ends } = files[file.number - 1];
      for (const [index, offset] of ends.entries()) {
        const position = mariadb.parseGtids(`0-1-${++sequence}`);
        const mark = yield* log.markAt({ file, offset });
        expect([mark.transactions, mark.gtids.position()]).toEqual([index + 1, position.position()]);
        expect((yield* log.afterTransactions(file, index + 1)).offset).toBe(offset);
        expect((yield* Effect.flip(log.markAt({ file, offset: offset - 1 }))).message).toMatch(/inside an event/);
        const found = yield* log.seek((gtids) => mariadb.hasPassed(position, gtids));
        const skipped = sequence - Number(found.gtids.position().split("-")[2] ?? 0);
        expect(skipped).toBeGreaterThanOrEqual(0);
        if (marks === "kept") expect(skipped).toBeLessThan(4);
      }
      expect(yield* log.afterTransactions(file, ends.length + 1)).toBeUndefined();
    }
  });
});

test("a file cut by hand below its marks is written on from there", async () => {
  const [file] = binlogs([Array(9).fill(300_000)]);
  await stored([file]);
  truncateSync(pathOf(file.name), file.ends[1]);
  await withMirror(directory, function* (log) {
    expect(log.end().gtids.position()).toBe("0-1-2");
    yield* log.writer.append(Buffer.from(file.bytes.subarray(file.ends[1])));
    yield* log.writer.commit;
    expect((yield* served(log, log.end().file)).equals(file.bytes.subarray(4))).toBe(true);
  });
});

test("a new timeline neither counts nor adds the transactions that it repeats", async () => {
  await withMirror(directory, function* (log) {
    yield* store(log, binlogs([[1, 1, 1]]));
    yield* store(log, binlogs([[1, 1, 1, 1]], { after: "0-1-1" }), { newTimeline: true });
  });
  const end = await withMirror(directory, (log) => Effect.succeed(log.end()));
  expect([end.file.timeline.number, end.file.number, end.transactions, end.gtids.position()]).toEqual([
    2,
    2,
    2,
    "0-1-5",
  ]);
});

describe("the writer refuses", () => {
  const [file] = binlogs([[10, 10]]);
  const refusal = (act) =>
    withMirror(directory, function* (log) {
      yield* log.writer.startFile(file);
      const { message } = yield* Effect.flip(act(log.writer));
      yield* log.writer.rollback;
      expect(statSync(pathOf(file.name)).size).toBe(file.boundaries[0]);
      expect(names(log)).toEqual(["1:bin.000001"]);
      return message;
    });

  test.each(["../bin.000002", "/tmp/bin.000002", "a\\b.000002", "index", ".000002", "a\n.000002"])(
    "the name %j",
    async (name) => {
      expect(await refusal((writer) => writer.startFile({ ...file, name }))).toMatch(/not a binlog file's name/);
    },
  );

  test("a file that it already has", async () => {
    expect(await refusal((writer) => writer.startFile(file))).toMatch(/does not come after bin\.000001/);
  });

  test("a stream with a transaction missing", async () => {
    expect(await refusal((writer) => writer.append(Buffer.concat(file.events.slice(5))))).toMatch(/events are missing/);
  });
});

describe("retention", () => {
  const files = binlogs([[1000], [1000], [1000], [1000]]);

  test("keeps the last file and those that a reader holds, and says once who holds them", async () => {
    const warnings = [];
    const retain = makeRetention();
    const use = function* (log) {
      yield* store(log, files);
      yield* retain(log, {});
      expect(names(log)).toHaveLength(4);
      const hold = yield* log.hold("replica 7");
      hold.moveTo(2);
      yield* Effect.replicateEffect(retain(log, { maxBytes: 1 }), 2);
      expect(names(log)).toEqual(["2:bin.000002", "3:bin.000003", "4:bin.000004"]);
      hold.moveTo(4);
      yield* retain(log, { maxBytes: 3000 });
      expect(names(log)).toEqual(["3:bin.000003", "4:bin.000004"]);
      yield* retain(log, { maxBytes: 1 });
      expect(names(log)).toEqual(["4:bin.000004"]);
    };
    await withMirror(directory, use, { warnings });
    expect(warnings.filter((line) => line.includes("replica 7 still needs"))).toHaveLength(1);
  });

  test("a file that cannot be removed stays listed and readable, and goes at the next attempt", async () => {
    const disk = new FragileDisk();
    const { removeInBackground } = disk;
    const warnings = [];
    const retain = makeRetention();
    const use = function* (log) {
      yield* store(log, files);
      disk.removeInBackground = (path) =>
        path.endsWith("bin.000002")
          ? Promise.reject(Object.assign(new Error("busy"), { code: "EBUSY" }))
          : removeInBackground(path);
      yield* retain(log, { maxBytes: 1 });
      expect(names(log)).toEqual(["2:bin.000002", "3:bin.000003", "4:bin.000004"]);
      expect(yield* served(log, log.file(2))).toEqual(files[1].bytes.subarray(4));
      disk.removeInBackground = removeInBackground;
      yield* retain(log, { maxBytes: 1 });
    };
    await withMirror("/m", use, { disk, warnings });
    expect(warnings).toContainEqual(expect.stringMatching(/retention failed.*busy/));
    expect(disk.list("/m/0001").filter((name) => name.startsWith("bin."))).toEqual(["bin.000004"]);
    expect(disk.read("/m/0001/index", 0, 100).toString()).toBe("bin.000004\n");
  });

  test("the writer commits and rotates while a removal waits for the disk", async () => {
    const disk = new FragileDisk();
    const { removeInBackground } = disk;
    let finish;
    const slow = new Promise((resolve) => {
      finish = resolve;
    });
    disk.removeInBackground = (path) => slow.then(() => removeInBackground(path));
    const use = function* (log) {
      yield* store(log, files.slice(0, 2));
      const purge = yield* Effect.forkChild(log.purge(2), { startImmediately: true });
      yield* store(log, files.slice(2));
      expect(log.end().gtids.position()).toBe("0-1-4");
      finish();
      expect((yield* Fiber.join(purge)).removed).toEqual(["bin.000001"]);
    };
    await withMirror("/m", use, { disk });
    expect(await withMirror("/m", (log) => Effect.succeed(names(log)), { disk })).toEqual([
      "2:bin.000002",
      "3:bin.000003",
      "4:bin.000004",
    ]);
  });

  test("cut short by a power loss, leaves the files it was to keep, under their numbers", () =>
    fc.assert(
      fc.asyncProperty(fc.integer({ min: 1, max: 40 }), fc.infiniteStream(fc.nat()), async (fuse, numbers) => {
        const disk = new FragileDisk();
        const purge = function* (log) {
          yield* store(log, files);
          yield* store(log, binlogs([[1], [1], [1]], { serverId: 2, after: "0-1-4", base: "new" }), {
            newTimeline: true,
          });
          disk.fuse = fuse;
          yield* Effect.ignore(log.purge(6));
        };
        await withMirror("/m", purge, { disk });
        disk.losePower((below) => numbers.next().value % below);
        const check = function* (log) {
          const all = [
            "1:bin.000001",
            "2:bin.000002",
            "3:bin.000003",
            "4:bin.000004",
            "5:new.000001",
            "6:new.000002",
            "7:new.000003",
          ];
          expect(names(log).length).toBeGreaterThanOrEqual(2);
          expect(names(log)).toEqual(all.slice(-names(log).length));
          expect(log.timelines().map(({ lastName }) => lastName)).toEqual(["bin.000004", "new.000003"]);
          for (const file of log.files()) yield* served(log, file);
        };
        await withMirror("/m", check, { disk });
      }),
      { seed: 1, numRuns: 200 },
    ));
});
