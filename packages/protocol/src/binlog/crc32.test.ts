import { createRequire } from "node:module";
import { crc32 as zlibCrc32 } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { loadCrc32, makeCrc32 } from "./crc32.ts";

test("the native CRC-32 is installed, and agrees with zlib's at any length and alignment", () => {
  const crc32 = loadCrc32(createRequire(import.meta.url));
  expect(crc32).not.toBe(zlibCrc32);
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 3000, size: "max" }), fc.nat(70), (bytes, skip) => {
      const view = Buffer.from(bytes).subarray(skip);
      expect(crc32(view)).toBe(zlibCrc32(view));
    }),
    { seed: 3, numRuns: 300 },
  );
});

test("it takes over after the first megabyte", () => {
  const crc32 = makeCrc32(() => ({ crc32: () => 7 }));
  const third = Buffer.alloc(400_000);
  expect([third, third, third, Buffer.alloc(1)].map(crc32)).toEqual([zlibCrc32(third), zlibCrc32(third), 7, 7]);
});

test("where it cannot be loaded, zlib's takes its place", () => {
  const fallback = loadCrc32(() => {
    throw new Error("Cannot find native binding");
  });
  expect(fallback(Buffer.from("123456789"))).toBe(0xcbf43926);
});
