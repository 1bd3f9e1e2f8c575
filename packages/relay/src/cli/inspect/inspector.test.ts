import { ByteWriter, ProtocolError } from "@binrelay/protocol";
import { EventType, encodeEvent, MAGIC } from "@binrelay/protocol/binlog";
import { readEvents } from "@binrelay/protocol/reader";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Inspector } from "./inspector.ts";
import { asJson } from "./render-json.ts";
import { asText } from "./render-text.ts";
import { makeInspectFilter } from "./selection.ts";

const ALL = { tables: [], gtids: [], startTime: undefined, stopTime: undefined };

/** A file without checksums, so that damage reaches the decoders. */
function binlog(events: readonly (readonly [type: number, body: Uint8Array | string])[]) {
  const postHeaders = Buffer.alloc(171);
  postHeaders[EventType.Query - 1] = 13;
  const format = new ByteWriter().u16(4).bytes("10.11.0-MariaDB".padEnd(54, "\0")).u8(19).bytes(postHeaders).zeros(5);
  const all = [[EventType.FormatDescription, format.finish()] as const, ...events];
  return Buffer.concat([
    MAGIC,
    ...all.map(([type, body]) => encodeEvent({ type, serverId: 1 }, Buffer.from(body), false)),
  ]);
}

async function printed(chunks: Iterable<Buffer>, tables: string[] = []) {
  const inspector = new Inspector(makeInspectFilter({ ...ALL, tables }), undefined);
  const lines: string[] = [];
  for await (const event of readEvents(chunks)) {
    for (const entry of inspector.step("f", event, true)) {
      expect(JSON.parse(asJson(entry).join())).toMatchObject({ offset: entry.event.offset });
      lines.push(...asText(entry));
    }
  }
  return lines.map((line) => line.replace(/^f:\d+ \S+ (\w+) serverId=1/, "$1"));
}

const RARE = binlog([
  [EventType.Heartbeat, "bin.000007"],
  [EventType.HeartbeatV2, "\x01\x03b.1\x02\x01\x09\0"],
  [EventType.Incident, "\x01\0\x04lost"],
  [EventType.DeleteFile, "\x05\0\0\0"],
  [EventType.AppendBlock, "\x05\0\0\0abc"],
  [8, "old"],
  [200, "new"],
  [EventType.Stop, ""],
]);

test("events that a test server cannot be made to write are named and shown", async () => {
  expect((await printed([RARE])).slice(1)).toEqual([
    "Heartbeat binlog=bin.000007",
    "HeartbeatV2 binlog=b.1 position=9",
    "Incident code=1 message=lost",
    "DeleteFile fileId=5 dataBytes=0",
    "AppendBlock fileId=5 dataBytes=3",
    "CreateFile typeCode=8 body=x'6f6c64'",
    "Unknown typeCode=200 body=x'6e6577'",
    "Stop",
  ]);
});

test("the size of the chunks makes no difference", async () => {
  expect(await printed([...RARE].map((byte) => Buffer.of(byte)))).toEqual(await printed([RARE]));
});

test.each([
  ["", /too short/],
  ["SELECT 1", /not a binlog/],
  ["\xfdbin", /MySQL's encrypted/],
  [`\xfebin${"\xff".repeat(19)}`, /at offset 4: an event claims 4294967295 bytes/],
])("%j is refused", async (text, reason) => {
  await expect(printed([Buffer.from(text, "latin1")])).rejects.toThrow(reason);
});

test("any event is printed or refused, whatever its body", async () => {
  const body = fc
    .array(fc.oneof(fc.nat(2), fc.nat(255)), { maxLength: 70, size: "max" })
    .map((bytes) => Buffer.from(bytes));
  const events = fc.array(fc.tuple(fc.constantFrom(...Object.values(EventType)), body), { maxLength: 6 });
  await fc.assert(
    fc.asyncProperty(events, fc.constantFrom([], ["d.t"]), async (list, tables) => {
      await printed([binlog(list)], [...tables]).catch((error) => expect(error).toBeInstanceOf(ProtocolError));
    }),
    { seed: 5, numRuns: 1500 },
  );
});

test.each([
  [{ tables: ["a.b.c"] }, /--table a.b.c: expected/],
  [{ gtids: ["7"] }, /--gtid 7: expected/],
  [{ gtids: [""] }, /--gtid : expected/],
  [{ startTime: "2026-02-30" }, /--start-time 2026-02-30: expected/],
  [{ stopTime: "noon" }, /--stop-time noon: expected/],
])("the selection %j is refused", (flags, reason) => {
  expect(() => makeInspectFilter({ ...ALL, ...flags })).toThrow(reason);
});
