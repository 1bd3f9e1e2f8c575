import { mkdirSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Effect } from "effect";
import { expect, onTestFinished, test } from "vitest";
import { Disk } from "./disk.ts";
import type { LogFile, Position } from "./log.ts";
import { SyncedEnd } from "./synced-end.ts";

const at = (number: number, offset: number): Position => ({ file: { number } as LogFile, offset });

const setUp = (): { syncedEnd: SyncedEnd; path: string; noted: () => number[] } => {
  const directory = mkdtempSync(join(tmpdir(), "synced-end-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const path = join(directory, "synced");
  const noted = (): number[] => readFileSync(path, "utf8").split(" ").slice(1).map(Number);
  return { syncedEnd: new SyncedEnd(Effect.runSync(Effect.service(Disk)), directory), path, noted };
};

test("a first note that cannot be written fails its commit, even an urgent one", () => {
  const { syncedEnd, path } = setUp();
  mkdirSync(path);
  expect(() => syncedEnd.noteSoon(at(1, 100))).toThrow(/EISDIR/);
});

test("a note that waits never replaces a later one, and is written before closing", async () => {
  const { syncedEnd, noted } = setUp();
  syncedEnd.note(at(1, 100));
  syncedEnd.noteSoon(at(1, 200));
  expect(noted()).toEqual([1, 100]);
  syncedEnd.note(at(2, 4));
  await Promise.resolve();
  expect(noted()).toEqual([2, 4]);
  syncedEnd.noteSoon(at(2, 300));
  syncedEnd.close();
  expect(noted()).toEqual([2, 300]);
});
