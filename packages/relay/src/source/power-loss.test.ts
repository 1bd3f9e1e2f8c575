import { crc32 } from "node:zlib";
import { DumpParser, fakeRotate, frameEvents, resumedFormat } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import fc from "fast-check";
import { expect, test } from "vitest";
import { binlogs, FragileDisk, served, withMirror } from "../log/testing/index.ts";
import { ConnectionError } from "../net/index.ts";
import { ingest } from "./ingest.ts";

const MIRROR = "/data/mirror";

/** A source's dump from the mirror's end, arriving in reads of random sizes and cut after `limit` bytes. */
function dumpFrom(files, end, random, limit) {
  const first = end ? files.findIndex(({ name }) => name === end.file.name) : 0;
  const plan = { kind: end ? "resume" : "file", file: files[first].name, offset: end?.offset ?? 4, writer: 1 };
  const events = files.slice(first).flatMap(({ name, bytes, events: [format] }, index) => {
    const offset = index === 0 ? plan.offset : 4;
    const rotate = fakeRotate({ file: name, offset, serverId: 1, checksummed: true });
    return [rotate, ...(offset > 4 ? [resumedFormat(format, { keepLogPos: false })] : []), bytes.subarray(offset)];
  });
  let stream = frameEvents(Buffer.concat(events), true).bytes.subarray(0, limit);
  const parser = new DumpParser(true, 1 << 20);
  const read = Effect.suspend(() => {
    if (stream.length === 0) return Effect.fail(new ConnectionError({ reason: "closed", message: "cut" }));
    const size = 1 + random(random(2) ? 400 : 3000);
    parser.push([stream.subarray(0, size)]);
    stream = stream.subarray(size);
    const items = [];
    for (let item = parser.next(); item; item = parser.next()) items.push(item);
    return Effect.succeed(items);
  });
  return { plan, dump: { read } };
}

const lives = fc.array(
  fc.record({
    fault: fc.constantFrom("die", "die", "ENOSPC", "EIO"),
    fuse: fc.integer({ min: 1, max: 60 }),
    cutAt: fc.integer({ min: 1, max: 9000 }),
    losesPower: fc.boolean(),
  }),
  { minLength: 1, maxLength: 6 },
);
const histories = fc.array(fc.array(fc.nat(900), { maxLength: 5 }), { minLength: 1, maxLength: 4 });

/** Runs the real ingest through faults and crashes. Returns how often something shown was ahead of the disk. */
async function live(sizes, plan, seed, durability) {
  const files = binlogs(sizes);
  let drawn = 0;
  const random = (below) => (crc32(`${seed}:${drawn++}`) >>> 7) % below;
  const disk = new FragileDisk();
  let promised = { number: 0, offset: 0 };
  let ahead = 0;

  /** `end` has been acknowledged, or may be read. */
  const shown = ({ file, offset }) => {
    expect(files[file.number - 1].boundaries).toContain(offset);
    const durable = files.slice(0, file.number).every(({ name, bytes }) => {
      const length = name === file.name ? offset : bytes.length;
      return disk.durableBytes(`${MIRROR}/0001/${name}`).subarray(0, length).equals(bytes.subarray(0, length));
    });
    if (durable) promised = { number: file.number, offset };
    else ahead++;
  };

  function* run(mirror, cuts) {
    const end = mirror.end();
    expect(mirror.damage).toBeUndefined();
    expect((end?.file.number ?? 0) - promised.number || (end?.offset ?? 0) - promised.offset).toBeGreaterThanOrEqual(0);
    if (end) shown(end);
    mirror.watch(() => shown(mirror.end()));
    for (const cutAt of cuts) {
      const options = { connection: { peer: "test" }, mirror, onStart: Effect.void, onIdle() {} };
      const onStored = (stored) => Effect.sync(() => shown(stored.end));
      yield* Effect.ignore(
        Effect.andThen(mirror.writer.rollback, () =>
          ingest({ ...options, onStored, ...dumpFrom(files, mirror.end(), random, cutAt) }),
        ),
      );
    }
  }

  for (const { fault, fuse, cutAt, losesPower } of plan) {
    Object.assign(disk, { fault, fuse });
    await withMirror(MIRROR, (mirror) => run(mirror, [cutAt, cutAt]), { disk, durability }).catch((error) => {
      if (!error.message.includes("injected")) throw error;
    });
    if (losesPower) disk.losePower(random);
    else disk.restart();
  }
  await withMirror(
    MIRROR,
    function* (mirror) {
      yield* run(mirror, [Number.POSITIVE_INFINITY]);
      expect(mirror.files().map(({ name }) => name)).toEqual(files.map(({ name }) => name));
      for (const [index, file] of mirror.files().entries()) {
        expect((yield* served(mirror, file)).equals(files[index].bytes.subarray(4))).toBe(true);
      }
      const count = sizes.flat().length;
      expect(mirror.end().gtids.position()).toBe(count ? `0-1-${count}` : "");
    },
    { disk, durability },
  );
  return ahead;
}

test("no acknowledgement and no served byte is ever ahead of the disk, and none is lost or repeated", () =>
  fc.assert(
    fc.asyncProperty(histories, lives, fc.nat(), async (sizes, plan, seed) => {
      expect(await live(sizes, plan, seed, "fsync")).toBe(0);
    }),
    { seed: 4, numRuns: Number(process.env.BINRELAY_RUNS ?? 600) },
  ));

test("with durability: write they run ahead of the disk, and the mirror still comes out whole", async () => {
  let ahead = 0;
  await fc.assert(
    fc.asyncProperty(histories, lives, fc.nat(), async (sizes, plan, seed) => {
      // After a failed sync, what was already served can be neither trusted nor taken back.
      const faults = plan.map((life) => ({ ...life, fault: "die" }));
      ahead += await live(sizes, faults, seed, "write");
    }),
    { seed: 5, numRuns: 100 },
  );
  expect(ahead).toBeGreaterThan(0);
});

test("a read from the source costs one sync, however many transactions it brings", async () => {
  const files = binlogs([Array(50).fill(10)]);
  const disk = new FragileDisk();
  const { open } = disk;
  let syncs = 0;
  disk.open = (path, mode) => {
    const file = open(path, mode);
    const counted = (sync) => () => {
      if (path.endsWith(files[0].name)) syncs++;
      return sync();
    };
    return { ...file, sync: counted(file.sync), syncInBackground: counted(file.syncInBackground) };
  };
  const batches = [];
  const onStored = ({ transactions }) => Effect.sync(() => batches.push({ transactions, syncs }));
  const stream = dumpFrom(files, undefined, () => 1 << 20, Number.POSITIVE_INFINITY);
  const options = { ...stream, connection: { peer: "test" }, onStart: Effect.void, onStored, onIdle() {} };
  await withMirror(MIRROR, (mirror) => Effect.ignore(ingest({ ...options, mirror })), { disk });
  // The other is for the head of the new file.
  expect(batches).toEqual([{ transactions: 50, syncs: 2 }]);
});
