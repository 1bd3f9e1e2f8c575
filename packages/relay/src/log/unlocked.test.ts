import { Effect } from "effect";
import { beforeAll, expect, test, vi } from "vitest";
import { Disk, ensureDirectory, makeLog, openStoreToRead, verifyDataDirectory, writeJson } from "./index.ts";
import { binlogs, FragileDisk, filmDisk, replay, served, store, withMirror } from "./testing/index.ts";

const [DATA, MIRROR] = ["/data", "/data/mirror"];
const first = binlogs([[10, 20], [30], [40, 50], [60]]);
const second = binlogs([[70], [80, 90], [100]], { serverId: 2, after: "0-1-6", base: "next" });
const all = [...first, ...second];

vi.setConfig({ testTimeout: 180_000 });

const { disk, frames } = filmDisk();

/** A relay writes, takes back half a transaction, rotates, fails over and purges. */
beforeAll(async () => {
  ensureDirectory(disk, DATA);
  writeJson(disk, `${DATA}/relay.json`, { format: 2, serverId: 1, serverUuid: "u" });
  const [unfinished] = binlogs([[10, 20], [30], [40, 50], [300]]).slice(-1);
  await withMirror(
    MIRROR,
    function* (log) {
      yield* store(log, first.slice(0, 2));
      frames.splice(0, frames.length - 1);
      yield* store(log, first.slice(2, 3));
      yield* log.purge(2);
      yield* log.writer.startFile(first[3]);
      yield* log.writer.append(Buffer.concat(unfinished.events.slice(2, -1)));
      yield* log.writer.rollback;
      yield* log.writer.append(Buffer.concat(first[3].events.slice(2)));
      yield* store(log, second.slice(0, 2), { newTimeline: true });
      yield* log.purge(Infinity);
      yield* store(log, second.slice(2));
      yield* log.purge(Infinity);
    },
    { disk },
  );
});

/** Runs `body` from each frame, beside a relay that is steady, and one that leaps ahead at one operation. */
async function besideTheRelay(body) {
  const run = async (advance, label) => {
    let operations = 0;
    const shown = replay(frames, () => advance(operations++));
    await Effect.runPromise(
      Effect.provideService(
        Effect.gen(() => body(label)),
        Disk,
        shown,
      ),
    );
    return operations;
  };
  for (let from = 0; from < frames.length; from++) {
    for (const pace of [0.3, 1, 3]) await run((done) => from + Math.floor(done * pace), `frame ${from}, pace ${pace}`);
    const operations = await run(() => from, `frame ${from}`);
    for (let at = 2 - (from % 2); at < operations; at += 2) {
      const leap = [5, 1, 2, 30, frames.length][(from + at) % 5];
      await run((done) => (done < at ? from : from + leap), `frame ${from}, ${leap} more at operation ${at}`);
    }
  }
}

test("verify finds nothing wrong with a log that a relay is changing", () =>
  besideTheRelay(function* (label) {
    const [{ problems, files }] = yield* verifyDataDirectory(DATA);
    expect(problems, label).toEqual([]);
    expect(files, label).toBeGreaterThan(0);
  }));

test("a command that reads a log beside its relay gets whole transactions, or is told of the purge", () =>
  besideTheRelay(function* (label) {
    const opened = yield* openStoreToRead(MIRROR, "mirror", "mirror");
    expect(opened.loss, label).toBeUndefined();
    const log = makeLog(opened);
    const numbers = log.files().map(({ number }) => number);
    expect(numbers, label).toEqual(numbers.map((_, index) => numbers[0] + index));
    expect(log.end()?.file.number, label).toBe(numbers.at(-1) ?? "any file");
    for (const file of log.files()) {
      const { name, bytes, boundaries } = all[file.number - 1];
      expect(file.name, label).toBe(name);
      const got = yield* Effect.result(Effect.gen(() => served(log, file)));
      if (got._tag === "Failure") expect(got.failure.message, label).toContain("has been purged");
      else {
        expect(file === log.end().file ? boundaries : [bytes.length], label).toContain(4 + got.success.length);
        expect(got.success.equals(bytes.subarray(4, 4 + got.success.length)), label).toBe(true);
      }
    }
  }));

const LAST = `${MIRROR}/0001/bin.000004`;
const cutTo = (size) => (harmed) => harmed.open(LAST, "existing").truncate(size);
const LOSSES = [
  ["a missing last file", (harmed) => harmed.remove(LAST), /bin.000004/],
  ["an emptied last file", cutTo(0), /bin.000004/],
  ["a last file cut inside its head", cutTo(30), /bin.000004/],
  ["a last file cut inside a transaction", cutTo(first[3].ends[0] - 10), /bin.000004.* once reached/],
];

async function stored() {
  const whole = new FragileDisk();
  await withMirror(MIRROR, (log) => store(log, first), { disk: whole });
  writeJson(whole, `${DATA}/relay.json`, { format: 2, serverId: 1, serverUuid: "u" });
  return whole;
}

const on = (shown, read) => Effect.runPromise(Effect.provideService(read, Disk, shown));

async function after(harm, read) {
  const harmed = await stored();
  harm(harmed);
  return on(harmed, read);
}

test.each([
  ...LOSSES,
  ["a missing file after the oldest", (harmed) => harmed.remove(`${MIRROR}/0001/bin.000002`), /bin.000002/],
  [
    "a wrong byte in the last file",
    (harmed) => harmed.open(LAST, "existing").write(Buffer.from("x"), first[3].ends[0] - 40),
    /bin.000004 is damaged/,
  ],
])("verify reports %s", async (_, harm, problem) => {
  const [{ problems }] = await after(harm, verifyDataDirectory(DATA));
  expect(problems).toEqual([expect.stringMatching(problem)]);
});

test("both tell of a log that has lost every file, which a purge never does", async () => {
  const removeAll = (harmed) => first.map(({ name }) => harmed.remove(`${MIRROR}/0001/${name}`));
  const loss = `${MIRROR} has lost all its files`;
  expect(await after(removeAll, verifyDataDirectory(DATA))).toMatchObject([{ problems: [loss] }]);
  expect(await after(removeAll, openStoreToRead(MIRROR, "mirror", "mirror"))).toMatchObject({ loss });
});

test("both tell of a newest timeline that has lost its only file", async () => {
  const harmed = await stored();
  await withMirror(MIRROR, (log) => store(log, second.slice(0, 1), { newTimeline: true }), { disk: harmed });
  harmed.remove(`${MIRROR}/0002/next.000001`);
  const loss = `${MIRROR} has lost the files after ${LAST}`;
  expect(await on(harmed, verifyDataDirectory(DATA))).toMatchObject([{ problems: [loss] }]);
  expect(await on(harmed, openStoreToRead(MIRROR, "mirror", "mirror"))).toMatchObject({ loss });
});

test.each(LOSSES)("a command is told of %s, and can read what is left", async (_, harm, loss) => {
  const opened = await after(harm, openStoreToRead(MIRROR, "mirror", "mirror"));
  expect([opened.loss, opened.end().gtids.position()]).toEqual([expect.stringMatching(loss), "0-1-5"]);
});
