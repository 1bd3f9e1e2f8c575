import { createHash } from "node:crypto";
import fc from "fast-check";
import { decompress } from "fzstd";
import { describe, expect, test } from "vitest";
import { payloadEvents } from "./binlog/events/index.ts";
import { encodeEvent } from "./binlog/index.ts";
import { ProtocolError } from "./bytes.ts";
import { decodeFrameContent, decodeFrameHeader, encodeFrame, FRAME_HEADER_LENGTH } from "./wire/index.ts";
import { compressZstd, decompressZstd } from "./zstd.ts";

const SEEDED = { seed: 28, numRuns: 200 };
const contents = fc
  .tuple(fc.uint8Array({ minLength: 1, maxLength: 200 }), fc.integer({ min: 1, max: 200_000 }))
  .map(([pattern, length]) => Buffer.alloc(length, pattern));

test("what is compressed comes back, also through another decoder, and not within a smaller limit", () => {
  const property = fc.property(contents, (content) => {
    const frame = compressZstd(content, 1);
    expect(decompressZstd(frame, content.length).equals(content)).toBe(true);
    expect(content.equals(decompress(frame))).toBe(true);
    if (content.length > 1) expect(() => decompressZstd(frame, content.length - 1)).toThrow();
  });
  fc.assert(property, SEEDED);
});

describe.each(["zlib", "zstd"] as const)("a connection's %s frame", (compression) => {
  const decode = (frame: Buffer) =>
    decodeFrameContent(decodeFrameHeader(frame), frame.subarray(FRAME_HEADER_LENGTH), compression);

  test.each([100, 1 << 21])("is refused if it declares %i bytes and holds a megabyte", (declared) => {
    const frame = encodeFrame(Buffer.alloc(1 << 20), 0, compression);
    frame.writeUIntLE(declared, 4, 3);
    expect(() => decode(frame)).toThrow(ProtocolError);
  });

  test("that is damaged gives its declared length or a ProtocolError, and the next frame is unharmed", () => {
    const content = Buffer.from(Array.from({ length: 300 }, (_, n) => `row ${n * n}`).join());
    const good = encodeFrame(content, 0, compression);
    const edits = fc.array(fc.tuple(fc.integer({ min: FRAME_HEADER_LENGTH, max: 40 }), fc.nat(255)), { maxLength: 3 });
    const property = fc.property(edits, fc.nat(5), (changes, cut) => {
      const frame = Buffer.from(good.subarray(0, good.length - cut));
      for (const [at, byte] of changes) frame[at] = byte;
      try {
        expect(decode(frame).length).toBe(content.length);
      } catch (error) {
        if (!(error instanceof ProtocolError)) throw error;
      }
      expect(decode(good).equals(content)).toBe(true);
    });
    fc.assert(property, SEEDED);
  });
});

describe("a compressed transaction", () => {
  const eventsOf = (count: number) =>
    Buffer.concat(
      Array.from({ length: count }, (_, n) =>
        encodeEvent({ type: 30, serverId: 1 }, Buffer.alloc(8000, `${n} `), false),
      ),
    );
  const unpack = (data: Buffer, uncompressedSize: number) => [
    ...payloadEvents({ compression: "zstd", uncompressedSize, data }),
  ];
  const digest = (bytes: Buffer) => createHash("sha256").update(bytes).digest("hex");

  test.each([3, 1000])("of %i events may span frames, and must have the size that it declares", (count) => {
    const events = eventsOf(count);
    const data = Buffer.concat([events.subarray(0, 9000), events.subarray(9000)].map((part) => compressZstd(part, 3)));
    expect(digest(Buffer.concat(unpack(data, events.length)))).toBe(digest(events));
    for (const size of [events.length - 1, events.length + 1]) expect(() => unpack(data, size)).toThrow(ProtocolError);
  });

  test("that is large comes out in small runs", () => {
    const events = eventsOf(1000);
    const runs = unpack(compressZstd(events, 3), events.length);
    expect(Math.max(...runs.map(({ length }) => length))).toBeLessThan(140 * 1024);
  });
});
