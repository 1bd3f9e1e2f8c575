import { deflateSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ByteWriter, ProtocolError } from "../../bytes.ts";
import { EventType, encodeEvent, eventBody, type Format } from "../index.ts";
import * as events from "./index.ts";

const postHeaderLengths = new Uint8Array(171).fill(13);
postHeaderLengths[EventType.ExecuteLoadQuery - 1] = 26;
const format: Format = { flavour: "mysql", serverVersion: "8.0.40", serverId: 1, checksummed: true, postHeaderLengths };

const event = (type: number, body: Buffer | string, checksummed = true) =>
  encodeEvent(
    { type, serverId: 1 },
    typeof body === "string" ? Buffer.from(body.replaceAll(" ", ""), "hex") : body,
    checksummed,
  );
const wrap = ({ type, body }: events.EventContent) => event(type, body);

const status = [
  { code: events.StatusCode.sqlMode, value: Buffer.from("0400000000000000", "hex") },
  { code: events.StatusCode.charset, value: Buffer.from("1c002d002d00", "hex") },
  { code: events.StatusCode.updatedDatabases, value: Buffer.from("\x02a\0b\0") },
  { code: 200, value: Buffer.from("from a later server") },
];
const load = {
  threadId: 1,
  executionSeconds: 2,
  errorCode: 3,
  status,
  database: "café",
  sql: Buffer.from("LOAD DATA INFILE 'f' INTO TABLE t"),
  load: { fileId: 4, clauseStart: 9, clauseEnd: 25, duplicates: 1 },
};

const uuid = "ab".repeat(16);
const untagged = event(
  EventType.Gtid,
  `01 ${uuid} 0500000000000000 02 0100000000000000 0200000000000000 01000000000080 02000000000000 64 a8380180 9f380100`,
);
const tagged = event(
  EventType.TaggedGtid,
  `02 6e 00 0002 02${"ad02".repeat(16)} 0414 0604 6162 0804 0a08 0c02 10c8 12 83d009`,
);

const inner = Buffer.concat([
  event(EventType.Xid, Buffer.alloc(8), false),
  event(EventType.RowsQuery, Buffer.alloc(100, 0x61), false),
]);
/** A stored block that ends inside the second event's header, another, and a run of one byte. */
const frame = (descriptor: number) =>
  new ByteWriter()
    .u32(0xfd2fb528)
    .u8(0)
    .u8(descriptor)
    .uint(30 << 3, 3)
    .bytes(inner.subarray(0, 30))
    .uint(16 << 3, 3)
    .bytes(inner.subarray(30, 46))
    .uint((100 << 3) | 3, 3)
    .u8(0x61)
    .finish();
const payload = (data: Buffer, size: number) =>
  event(EventType.TransactionPayload, Buffer.concat([Buffer.of(2, 1, 0, 3, 1, size, 1, 1, data.length, 0), data]));
const unpack = (bytes: Buffer, from: Format = format) => [...events.payloadEvents(events.decodePayload(bytes, from))];

const compressed = event(
  EventType.QueryCompressed,
  Buffer.concat([Buffer.alloc(14), Buffer.of(0x81, 12), deflateSync("DROP TABLE t")]),
);
const startAlter = event(EventType.MariadbGtid, "0700000000000000 01000000 29 04 0600000000000000");
const userVar = event(EventType.UserVar, "01000000 76 00 02 3f000000 08000000 ffffffffffffffff 00");

describe("queries", () => {
  test("keep unknown status variables through decoding and encoding", () => {
    const decoded = events.decodeQuery(wrap(events.encodeQuery(load)), format);
    expect(decoded).toEqual(load);
    expect([events.sqlModeOf(decoded.status), events.clientCollationOf(decoded.status)]).toEqual([4n, 28]);
  });

  test("list up to 16 updated databases, each once", () => {
    const listed = (names: string[]) => events.updatedDatabasesOf(events.withUpdatedDatabases(status, names));
    expect(events.updatedDatabasesOf(status)).toEqual(["a", "b"]);
    expect(listed(["long", "long"])).toEqual(["long"]);
    expect(listed([..."abcdefghijklmnopq"])).toBeUndefined();
  });

  test("keep track of LOAD DATA's file clause", () => {
    const moved = events.withSql(load, Buffer.from("/* x */ LOAD DATA INFILE 'f' INTO TABLE other"));
    expect(moved.sql.toString("utf8", moved.load?.clauseStart, moved.load?.clauseEnd)).toBe(" INFILE 'f' INTO");
    expect(() => events.withSql(load, Buffer.from("DO 1"))).toThrow(ProtocolError);
  });

  test("are decompressed", () => {
    expect(events.decodeQuery(compressed, format).sql.toString()).toBe("DROP TABLE t");
  });
});

describe("GTID events", () => {
  test("MySQL's give their original commit time and version where those differ", () => {
    expect(events.decodeMysqlGtid(untagged, format)).toMatchObject({
      sequence: 5n,
      immediateCommitTime: 1n,
      originalCommitTime: 2n,
      transactionLength: 100,
      immediateServerVersion: 80040,
      originalServerVersion: 80031,
    });
  });

  test.each([
    ["untagged", untagged],
    ["tagged", tagged],
  ])("a new length counts its own encoding (%s)", (_, gtid) => {
    const edges = fc.tuple(fc.constantFrom(100, 16_300, 65_450, 2 ** 24 - 90, 2 ** 33), fc.nat(120));
    const property = fc.property(edges, fc.boolean(), ([base, more], widest) => {
      const resized = event(
        gtid[4] as number,
        events.withTransactionLength(gtid, format, base + more, widest) as Buffer,
      );
      const transactionLength = resized.length + base + more;
      expect(events.decodeMysqlGtid(resized, format)).toEqual({
        ...events.decodeMysqlGtid(gtid, format),
        transactionLength,
      });
      if (widest) expect(events.withTransactionLength(resized, format, 0, true)).toHaveLength(resized.length - 23);
    });
    fc.assert(property, { seed: 3, numRuns: 500 });
  });

  test("MariaDB's name the start of a two-phase ALTER, and encode as they were", () => {
    const decoded = events.decodeMariadbGtid(startAlter, format);
    expect(decoded).toMatchObject({ sequence: 7n, domain: 1, alterStart: 6n });
    expect(events.encodeMariadbGtid(decoded).body).toEqual(eventBody(startAlter, 0, true));
  });
});

describe("payloads", () => {
  test("come out as whole events, wherever their blocks end", () => {
    expect(unpack(payload(frame(0), inner.length))).toEqual([inner]);
  });

  test("are refused if they are larger than they say, or need a huge window", () => {
    expect(() => unpack(payload(frame(0), 27))).toThrow(/does not decompress to 27 bytes/);
    expect(() => unpack(payload(frame(20 << 3), inner.length))).toThrow(/window of 1073741824/);
  });
});

test("a moved event is the one that would have been written there", () => {
  const logPos = fc.nat(2 ** 32 - 1);
  const length = fc.oneof(fc.nat(300), fc.integer({ min: 16_370, max: 16_390 }));
  const property = fc.property(length, logPos, logPos, (size, from, to) => {
    const at = (logPos: number) => encodeEvent({ type: 1, serverId: 1, logPos }, Buffer.alloc(size, "body"), true);
    const moved = at(from);
    events.moveEvent(moved, 0, moved.length, to);
    expect(moved.equals(at(to))).toBe(true);
  });
  fc.assert(property, { seed: 5, numRuns: 300 });
});

test("a user variable's integer is signed unless flagged", () => {
  expect(events.decodeUserVar(userVar, format)).toEqual({ name: "v", value: { type: "integer", value: -1n } });
});

test.each<[string, (bytes: Buffer, from: Format) => unknown, Buffer]>([
  [
    "query",
    (bytes, from) => events.updatedDatabasesOf(events.decodeQuery(bytes, from).status),
    wrap(events.encodeQuery(load)),
  ],
  ["compressed query", events.decodeQuery, compressed],
  ["GTID", events.decodeMysqlGtid, untagged],
  ["tagged GTID", events.decodeMysqlGtid, tagged],
  ["GTID being resized", (bytes, from) => events.withTransactionLength(bytes, from, 200, false), untagged],
  ["tagged GTID being resized", (bytes, from) => events.withTransactionLength(bytes, from, 200, false), tagged],
  ["MariaDB GTID", events.decodeMariadbGtid, startAlter],
  ["payload", unpack, payload(frame(0), inner.length)],
  ["user variable", events.decodeUserVar, userVar],
  ["Intvar", events.decodeIntvar, event(EventType.Intvar, Buffer.alloc(9))],
  ["Rand", events.decodeRand, event(EventType.Rand, Buffer.alloc(16))],
  ["block", events.decodeLoadBlock, event(EventType.AppendBlock, Buffer.alloc(6))],
  ["Xid", events.decodeXid, event(EventType.Xid, Buffer.alloc(8))],
  ["XA_prepare", events.decodeXaPrepare, event(EventType.XaPrepare, "00 01000000 01000000 00000000 78")],
  ["incident", events.decodeIncident, event(EventType.Incident, "0100 01 78")],
])("a mutated or truncated %s decodes or throws a ProtocolError", (_, decode, good) => {
  decode(good, format);
  const edits = fc.array(fc.tuple(fc.nat(good.length - 1), fc.nat(255)), { maxLength: 4 });
  const property = fc.property(edits, fc.option(fc.nat(good.length), { freq: 2 }), (changes, length) => {
    const bytes = Buffer.from(good);
    for (const [at, byte] of changes) bytes[at] = byte;
    try {
      decode(bytes.subarray(0, length ?? undefined), format);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
    }
  });
  fc.assert(property, { seed: 4, numRuns: 1000 });
});
