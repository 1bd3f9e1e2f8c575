import { mkdtempSync, readdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Effect, Scope } from "effect";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { file } from "./index.ts";

const folder = () => {
  const path = mkdtempSync(join(tmpdir(), "binrelay-"));
  onTestFinished(() => rmSync(path, { recursive: true }));
  return path;
};

/** Its scope is never closed, as after kill -9. */
const open = (directory, context = {}) =>
  file
    .make({ directory }, { stream: "s", directory, owner: "a", hasCommitted: false, ...context })
    .pipe(Scope.provide(Scope.makeUnsafe()), Effect.runPromise);

const send = (sink, number) =>
  Effect.runPromise(
    Effect.andThen(sink.write([{ topic: "t", key: null, value: String(number) }]), sink.commit(String(number))),
  );

const valuesIn = (directory) =>
  readdirSync(directory)
    .filter((name) => name.endsWith(".jsonl"))
    .map((name) => JSON.parse(readFileSync(join(directory, name), "utf8")).value);

test("writers that race for one folder leave each record once and in order", async () => {
  const turns = fc.array(fc.record({ delay: fc.nat(6), commits: fc.nat(4) }), { minLength: 2, maxLength: 4 });
  const property = fc.asyncProperty(turns, async (writers) => {
    const directory = folder();
    const write = async ({ delay, commits }, owner) => {
      await new Promise((resolve) => setTimeout(resolve, delay));
      const sink = await open(directory, { owner: String(owner) });
      const first = Number(sink.position ?? 0) + 1;
      for (let number = first; number < first + commits; number++) await send(sink, number);
    };
    for (const result of await Promise.allSettled(writers.map(write))) {
      if (result.status === "rejected") expect(result.reason._tag).toBe("Fenced");
    }
    const { position = 0 } = await open(directory);
    expect(valuesIn(directory)).toEqual(Array.from({ length: Number(position) }, (_, index) => index + 1));
  });
  await fc.assert(property, { seed: 17, numRuns: 15 });
});

test("a writer that is many commits behind is fenced, and stays so when it opens again", async () => {
  const directory = folder();
  const stale = await open(directory);
  const next = await open(directory, { owner: "b" });
  for (const number of [1, 2, 3]) await send(next, number);
  await expect(send(stale, 9)).rejects.toMatchObject({ _tag: "Fenced" });
  await expect(open(directory, { hasCommitted: true })).rejects.toMatchObject({ _tag: "Fenced" });
  await send(next, 4);
  expect(valuesIn(directory)).toEqual([1, 2, 3, 4]);
});

test("a commit that a crash left unpublished is published at the next start, and one that was consumed is not", async () => {
  const directory = folder();
  await send(await open(directory), 1);
  const ledger = join(directory, ".binrelay");
  const { draft } = JSON.parse(readFileSync(join(ledger, "0000000000000002.json"), "utf8"));
  renameSync(join(directory, "0000000000000002.jsonl"), join(ledger, draft));
  expect((await open(directory)).position).toBe("1");
  expect(valuesIn(directory)).toEqual([1]);
  rmSync(join(directory, "0000000000000002.jsonl"));
  expect((await open(directory)).position).toBe("1");
  expect(valuesIn(directory)).toEqual([]);
});

test("another stream's folder is refused, and so are files whose position is lost", async () => {
  const directory = folder();
  await send(await open(directory), 1);
  await expect(open(directory, { stream: "other" })).rejects.toThrow("it belongs to stream s");
  rmSync(join(directory, ".binrelay"), { recursive: true });
  await expect(open(directory)).rejects.toThrow("but no position");
});
