import { deflateSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ProtocolError } from "../bytes.ts";
import * as wire from "./index.ts";

const SEEDED = { seed: 3306, numRuns: 300 };

const bytes = (limits: { minLength?: number; maxLength: number }) =>
  fc.uint8Array({ ...limits, size: "max" }).map((array) => Buffer.from(array));
const text = fc.string({ unit: "grapheme", maxLength: 20 });
const u16 = fc.nat(0xffff);
const u32 = fc.integer({ min: 0, max: 0xffffffff });
const plain = { noNullPrototype: true };
const { protocol41, pluginAuth, longAuthData, connectWithDb } = wire.Capability;

function codec<A>(values: fc.Arbitrary<A>, encode: (value: A) => Buffer, decode: (payload: Buffer) => unknown) {
  return { samples: values.map((value) => ({ value, payload: encode(value) })), decode };
}

function decodeFrame(frame: Buffer) {
  return wire.decodeFrameContent(wire.decodeFrameHeader(frame), frame.subarray(wire.FRAME_HEADER_LENGTH));
}

const CODECS = {
  greeting: codec(
    fc.record(
      {
        version: text,
        connectionId: u32,
        capabilities: u32,
        nonce: bytes({ minLength: 20, maxLength: 20 }),
        plugin: text,
        status: fc.nat(0xffff),
      },
      plain,
    ),
    wire.encodeGreeting,
    wire.decodeGreeting,
  ),
  "login request": codec(
    fc.record(
      {
        capabilities: fc
          .constantFrom(0, longAuthData)
          .map((more) => protocol41 | pluginAuth | connectWithDb | wire.Capability.connectAttributes | more),
        collation: fc.nat(255),
        program: text,
        database: text,
        user: text,
        authData: bytes({ maxLength: 255 }),
        plugin: text,
      },
      plain,
    ),
    wire.encodeLoginRequest,
    wire.decodeLoginRequest,
  ),
  "auth switch": codec(
    fc.record({ plugin: text, data: bytes({ maxLength: 40 }) }, plain),
    wire.encodeAuthSwitch,
    wire.decodeAuthSwitch,
  ),
  "auth data": codec(bytes({ maxLength: 40 }), wire.encodeAuthData, wire.decodeAuthData),
  error: codec(
    fc.record({ code: u16, sqlState: fc.constantFrom("HY000", "28000"), message: text }, plain),
    wire.encodeError,
    wire.decodeError,
  ),
  registration: codec(
    fc.record({ serverId: u32, host: fc.domain(), port: u16 }, plain),
    wire.encodeRegisterReplica,
    wire.decodeRegisterReplica,
  ),
  dump: codec(
    fc.record({ serverId: u32, flags: u16, file: text, offset: u32 }, plain),
    wire.encodeDump,
    wire.decodeDump,
  ),
  "GTID dump": codec(
    fc.record(
      { serverId: u32, flags: u16, file: text, offset: fc.maxSafeNat(), gtidSet: bytes({ maxLength: 60 }) },
      plain,
    ),
    wire.encodeDump,
    wire.decodeDump,
  ),
  row: codec(
    fc.array(fc.option(text), { minLength: 3, maxLength: 3 }),
    (row) => wire.encodeResultSet({ columns: [], rows: [row] })[2] as Buffer,
    (payload) => wire.decodeRow(payload, 3),
  ),
  frame: codec(
    fc.tuple(text, fc.nat(40)).map(([part, times]) => Buffer.from(part.repeat(times))),
    (content) => wire.encodeFrame(content, 0),
    decodeFrame,
  ),
};

function expectValueOrProtocolError(decode: () => unknown) {
  try {
    decode();
  } catch (error) {
    expect(error).toBeInstanceOf(ProtocolError);
  }
}

describe.each(Object.entries(CODECS))("%s", (_, { samples, decode }) => {
  const sample = samples as fc.Arbitrary<{ value: unknown; payload: Buffer }>;

  test("decodes to what was encoded", () => {
    fc.assert(
      fc.property(sample, ({ value, payload }) => void expect(decode(payload)).toEqual(value)),
      SEEDED,
    );
  });

  test("cut short or mutated, gives a value or a ProtocolError", () => {
    const edits = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(0xff), fc.integer({ min: 0xfb, max: 0xff }))));
    fc.assert(
      fc.property(sample, edits, fc.nat(), ({ payload }, changes, cut) => {
        expectValueOrProtocolError(() => decode(payload.subarray(0, cut % payload.length)));
        const mutated = Buffer.from(payload);
        for (const [at, byte] of changes) mutated[at % mutated.length] = byte;
        expectValueOrProtocolError(() => decode(mutated));
      }),
      SEEDED,
    );
  });
});

test.each(
  Object.entries({
    decodePacketHeader: wire.decodePacketHeader,
    decodeProcessKill: wire.decodeProcessKill,
    decodeColumnCount: wire.decodeColumnCount,
    isTlsRequest: wire.isTlsRequest,
    "an RSA key": (key: Buffer) => wire.encryptPassword("secret", Buffer.alloc(20), key.toString()),
    "parsec's parameters": (parameters: Buffer) => wire.parsecAnswer("secret", Buffer.alloc(32), parameters),
  }),
)("%s survives arbitrary bytes", (_, decode) => {
  fc.assert(
    fc.property(bytes({ maxLength: 34 }), (input) => expectValueOrProtocolError(() => decode(input))),
    SEEDED,
  );
});

test("a payload that fills its packets exactly is ended by an empty one, and ids wrap", () => {
  const { bytes: framed, next } = wire.encodePackets([Buffer.alloc(wire.MAX_PAYLOAD)], 255);
  expect([framed.subarray(0, 4), framed.subarray(4 + wire.MAX_PAYLOAD)].map((part) => part.toString("hex"))).toEqual([
    "ffffffff",
    "00000000",
  ]);
  expect(next).toBe(1);
});

test("a dump by position refuses an offset that it would have to cut", () => {
  expect(() => wire.encodeDump({ serverId: 1, flags: 0, file: "bin.000001", offset: 2 ** 32 })).toThrow(/4 GiB/);
});

test("a frame is not inflated past the size it declares", () => {
  const stored = deflateSync(Buffer.alloc(1 << 20));
  const header = { storedLength: stored.length, sequence: 0, originalLength: 100 };
  expect(() => wire.decodeFrameContent(header, stored)).toThrow(/does not hold the 100 bytes/);
});

test("parsec refuses a cost that would keep it busy", () => {
  expect(() => wire.parsecAnswer("secret", Buffer.alloc(32), Buffer.from("P\x14salt"))).toThrow(/cost 20/);
});

test.each([wire.nativePassword, wire.cachingSha2Password])(
  "$plugin accepts the password and no other answer",
  (method) => {
    const nonces = bytes({ minLength: 20, maxLength: 20 });
    fc.assert(
      fc.property(text, text, nonces, bytes({ minLength: 2, maxLength: 40 }), (password, guess, nonce, junk) => {
        const accepts = (answer: Buffer) => method.verify(answer, nonce, method.digest(password));
        expect(accepts(method.scramble(password, nonce))).toBe(true);
        expect(accepts(method.scramble(guess, nonce))).toBe(guess === password);
        expect(accepts(junk)).toBe(false);
      }),
      SEEDED,
    );
  },
);
