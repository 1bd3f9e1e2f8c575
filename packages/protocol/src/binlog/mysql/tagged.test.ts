import { expect, test } from "vitest";
import { ByteWriter } from "../../bytes.ts";
import { EventType, encodeEvent, flavourOf, writeVarint } from "../index.ts";

/** By field id: no flags, a UUID of ones, the number 5, and the tag "a". */
const VALUES = [[0], Array(16).fill(1), [10], [1]];

function readWith(ids) {
  const body = new ByteWriter();
  for (const value of [2, 0, 0, ...ids.flatMap((id) => [id, ...VALUES[id]])]) writeVarint(body, BigInt(value));
  const event = encodeEvent({ type: EventType.TaggedGtid, serverId: 7 }, body.bytes("a").finish(), true);
  return flavourOf("mysql").readGtid(event, 0);
}

test("a tagged GTID is read only if its first four fields are there, in order", () => {
  expect(readWith([0, 1, 2, 3])).toEqual({
    stream: "01010101-0101-0101-0101-010101010101:a",
    serverId: 7,
    sequence: 5n,
  });
  expect(() => readWith([1, 2, 3])).toThrow("lacks field 0");
  expect(() => readWith([0, 2, 1, 3])).toThrow("lacks field 1");
});
