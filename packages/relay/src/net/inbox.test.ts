import { ProtocolError } from "@binrelay/protocol";
import { encodeFrame, encodePackets, MAX_PAYLOAD } from "@binrelay/protocol/wire";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ConnectionError } from "./connection.ts";
import { FROM_SERVER, Inbox } from "./inbox.ts";

const SEEDED = { seed: 3307, numRuns: 300 };
const payloads = fc.array(
  fc.tuple(fc.string(), fc.nat(30)).map(([part, times]) => Buffer.from(part.repeat(times))),
  { minLength: 1 },
);
const sizes = fc.array(fc.integer({ min: 1, max: 200 }), { minLength: 1 });

function cut(bytes: Buffer, lengths: number[]) {
  const pieces: Buffer[] = [];
  for (let at = 0; at < bytes.length; at += pieces.at(-1)?.length ?? 0) {
    pieces.push(bytes.subarray(at, at + (lengths[pieces.length % lengths.length] as number)));
  }
  return pieces;
}

function onTheWire(sent: Buffer[], frames: number[] | null) {
  const { bytes } = encodePackets(sent, 0);
  return frames
    ? Buffer.concat(cut(bytes, frames).map((content, id) => encodeFrame(content, id & 0xff, "zstd")))
    : bytes;
}

function receive(chunks: Buffer[], compressed: boolean, maxBytes = 1 << 30) {
  const inbox = new Inbox(FROM_SERVER);
  if (compressed) inbox.expectFrames("zstd");
  const received: Buffer[] = [];
  for (const chunk of chunks) {
    inbox.push(chunk);
    for (let next = inbox.takePacket(maxBytes); next; next = inbox.takePacket(maxBytes)) received.push(next);
  }
  return received;
}

test("packets come out whole wherever frames and reads cut them", () => {
  fc.assert(
    fc.property(payloads, fc.option(sizes, { freq: 2 }), sizes, (sent, frames, reads) => {
      expect(receive(cut(onTheWire(sent, frames), reads), frames !== null)).toEqual(sent);
    }),
    SEEDED,
  );
});

test("a mutated stream gives packets within the limit, or a typed error", () => {
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(0xff)), { minLength: 1 });
  fc.assert(
    fc.property(payloads, fc.option(sizes, { freq: 2 }), edits, (sent, frames, changes) => {
      const bytes = onTheWire(sent, frames);
      for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
      let received: Buffer[];
      try {
        received = receive([bytes], frames !== null, 400);
      } catch (error) {
        return error instanceof ConnectionError || error instanceof ProtocolError;
      }
      return received.every(({ length }) => length <= 400);
    }),
    SEEDED,
  );
});

test.each([MAX_PAYLOAD - 1, MAX_PAYLOAD, MAX_PAYLOAD + 1])("a payload of %i bytes is joined", (length) => {
  const sent = [Buffer.alloc(length, "payload"), Buffer.from("next")];
  const received = receive(cut(onTheWire(sent, null), [65_536]), false);
  expect(received.map((payload, at) => payload.equals(sent[at] as Buffer))).toEqual([true, true]);
});

test("a packet or frame over the limit is refused by its header alone", () => {
  const large = Buffer.alloc(1 << 20);
  expect(() => receive([onTheWire([large], null).subarray(0, 4)], false, 1000)).toThrow(/limit of 1000 bytes/);
  expect(() => receive([encodeFrame(large, 0).subarray(0, 7)], true, 1000)).toThrow(/limit of 1000 bytes/);
});

test("frames that inflate hugely are handed out a few at a time", () => {
  const inbox = new Inbox(FROM_SERVER);
  inbox.expectFrames("zlib");
  inbox.push(Buffer.concat(Array(50).fill(encodeFrame(Buffer.alloc(1 << 20), 0))));
  expect(inbox.takeBytes()).toHaveLength(4);
});
