import { crc32 } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ProtocolError } from "../../bytes.ts";
import { encodePackets, MAX_PAYLOAD } from "../../wire/index.ts";
import {
  DumpParser,
  decodeAck,
  EventType,
  encodeEvent,
  frameAck,
  frameEvents,
  numberPackets,
  verifyEvents,
} from "../index.ts";

const eventOf = (body) => encodeEvent({ type: EventType.WriteRows, serverId: 1 }, body, true);
const runs = fc.array(fc.uint8Array({ maxLength: 700, size: "max" }).map(eventOf), { minLength: 1, maxLength: 8 });
const seeded = { seed: 11, numRuns: 300 };

function parse(stream, semisync, step, limit = 1 << 30) {
  const parser = new DumpParser(semisync, limit);
  const parts = [];
  let acks = 0;
  for (let at = 0; at < stream.length; at += step) {
    parser.push([stream.subarray(at, at + step)]);
    for (let item = parser.next(); item && item.kind !== "end"; item = parser.next()) {
      parts.push(Buffer.from(item.bytes));
      acks += Number(item.ackRequested);
    }
  }
  return { events: Buffer.concat(parts), acks };
}

function expectRoundTrip(events, semisync, firstId, step) {
  const run = Buffer.concat(events);
  const { bytes, ids } = frameEvents(run, semisync);
  numberPackets(bytes, ids, firstId);
  const prefix = (index) => Buffer.from(semisync ? [0, 0xef, Number(index === events.length - 1)] : [0]);
  const payloads = events.map((event, index) => Buffer.concat([prefix(index), event]));
  expect(bytes.equals(encodePackets(payloads, firstId).bytes)).toBe(true);
  const parsed = parse(bytes, semisync, step);
  expect(parsed.events.equals(run)).toBe(true);
  expect(parsed.acks).toBe(Number(semisync));
}

test("events framed in bulk are the packets framed one by one, and parse back however they are cut", () =>
  fc.assert(fc.property(runs, fc.boolean(), fc.nat(255), fc.integer({ min: 1, max: 900 }), expectRoundTrip), seeded));

test.each([false, true])("so do events around the packet limit, semi-sync: %s", (semisync) => {
  const overhead = 23 + (semisync ? 3 : 1);
  for (const payload of [MAX_PAYLOAD - 1, MAX_PAYLOAD, MAX_PAYLOAD + 1, 2 * MAX_PAYLOAD]) {
    const events = [5, payload - overhead, 7].map((size) => eventOf(Buffer.alloc(size, "abcdefg")));
    expectRoundTrip(events, semisync, 254, 5_000_000);
  }
});

test("a stream is refused if its header is not the one agreed, or an event is over the limit", () => {
  const run = eventOf(Buffer.alloc(100));
  expect(() => parse(frameEvents(run, false).bytes, true, 1000)).toThrow(/semi-sync header/);
  expect(() => parse(frameEvents(run, true).bytes, false, 1000)).toThrow(/not an event/);
  expect(() => parse(frameEvents(run, false).bytes, false, 1000, 100)).toThrow(/limit of 100 bytes/);
});

test("a mutated stream gives no more events than it had bytes, or a ProtocolError", () =>
  fc.assert(
    fc.property(runs, fc.nat(), fc.nat(255), (events, at, value) => {
      const { bytes } = frameEvents(Buffer.concat(events), true);
      bytes[at % Math.min(bytes.length, 40)] = value;
      let outcome: unknown;
      try {
        outcome = parse(bytes, true, 64).events.length < bytes.length;
      } catch (error) {
        outcome = error instanceof ProtocolError;
      }
      expect(outcome).toBe(true);
    }),
    seeded,
  ));

test("checksums are zlib's, and verifying a run stops at the first event with any bit changed", () =>
  fc.assert(
    fc.property(runs, fc.nat(), fc.nat(), fc.nat(7), (events, index, at, bit) => {
      for (const event of events) expect(event.readUInt32LE(event.length - 4)).toBe(crc32(event.subarray(0, -4)));
      const run = Buffer.concat(events);
      expect(verifyEvents(run, true)).toEqual({ length: run.length, fault: undefined });
      expect(run.equals(Buffer.concat(events))).toBe(true);
      const before = Buffer.concat(events.slice(0, index % events.length)).length;
      run[before + (at % events[index % events.length].length)] ^= 1 << bit;
      expect(verifyEvents(run, true).length).toBe(before);
    }),
    seeded,
  ));

test("an acknowledgement is one packet with id 0, at any offset and for any file name", () =>
  fc.assert(
    fc.property(fc.stringMatching(/^[a-zé日.0-9]{1,300}$/u), fc.maxSafeNat(), (file, offset) => {
      const payload = Buffer.concat([Buffer.from([0xef]), Buffer.alloc(8), Buffer.from(file)]);
      payload.writeBigUInt64LE(BigInt(offset), 1);
      expect(frameAck({ file, offset })).toEqual(encodePackets([payload], 0).bytes);
      expect(decodeAck(payload)).toEqual({ file, offset });
    }),
    seeded,
  ));
