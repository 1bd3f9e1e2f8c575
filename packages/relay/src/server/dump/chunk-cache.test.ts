import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { binlogs, store, withMirror } from "../../log/testing/index.ts";
import { ChunkCache } from "./chunk-cache.ts";

const FORM = { semisync: false, byGtid: false, dialect: undefined };

/** Runs `use` with two readers of a log that is over twice the size of the cache. */
function withReaders(use) {
  const directory = mkdtempSync(join(tmpdir(), "binrelay-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return withMirror(directory, function* (log) {
    yield* store(log, binlogs([Array(2000).fill(50_000)]));
    const cache = new ChunkCache(log);
    const { file, offset: end } = log.end();
    const [slow, quick] = [yield* cache.reader(FORM), yield* cache.reader(FORM)];
    /** The quick reader takes it all. Gives the buffer of each chunk. */
    function* readAll() {
      const buffers = [];
      for (let offset = 4; offset < end; quick.release()) {
        const chunk = yield* quick.at({ file, offset });
        buffers.push(chunk.bytes.buffer);
        offset += chunk.length;
      }
      return buffers;
    }
    yield* use({ slow, start: { file, offset: 4 }, readAll });
  });
}

test("a chunk that one reader still sends stays as it is, though the cache has dropped it", () =>
  withReaders(function* ({ slow, start, readAll }) {
    const { bytes } = yield* slow.at(start);
    const before = Buffer.from(bytes);
    const buffers = yield* readAll();
    expect(slow.has(start)).toBe(false);
    expect(buffers.lastIndexOf(bytes.buffer)).toBe(0);
    expect(bytes.equals(before)).toBe(true);
  }));

test("the buffers of chunks that nobody holds are used again", () =>
  withReaders(function* ({ readAll }) {
    const buffers = (yield* readAll()).filter(({ byteLength }) => byteLength > 200_000);
    expect(new Set(buffers).size).toBeLessThan(buffers.length / 2);
  }));
