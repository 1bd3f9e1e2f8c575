/** Random tables with rows, and random damage to bytes. */

import fc from "fast-check";
import { ByteWriter } from "../../../bytes.ts";
import { EventType } from "../../event.ts";
import { decodeRowsEvent, decodeTableMap, JsonDocument, type Value } from "../index.ts";
import { encodeJson } from "../json-encode.ts";

/** A type code, its metadata, and values of that type. */
type Kind = readonly [code: number, metadata: readonly number[], values: fc.Arbitrary<Value>];

const bytes = (maxLength: number) => fc.uint8Array({ maxLength }).map((array) => Buffer.from(array));
const moments = fc
  .date({ min: new Date("1971-01-01"), max: new Date("2037-01-01"), noInvalidDate: true })
  .map((date) => date.toISOString().replace("T", " "));
const sliced = (from: number, to: number) => moments.map((text) => text.slice(from, to));

const KINDS: readonly Kind[] = [
  [1, [], fc.nat(127)],
  [9, [], fc.nat(2 ** 23 - 1)],
  [8, [], fc.bigInt(0n, 2n ** 63n - 1n)],
  [4, [4], fc.integer({ min: -99999, max: 99999 }).map((units) => units / 100)],
  [5, [8], fc.double({ noNaN: true, noDefaultInfinity: true })],
  [246, [30, 11], fc.stringMatching(/^-?[1-9]\d{0,18}\.\d{11}$/)],
  [16, [3, 1], fc.bigInt(0n, 2047n)],
  [13, [], fc.integer({ min: 1901, max: 2155 })],
  [10, [], sliced(0, 10)],
  [7, [], sliced(0, 19)],
  [11, [], sliced(11, 19).map((time) => `-1${time}`)],
  [12, [], sliced(0, 19)],
  [17, [2], sliced(0, 22)],
  [18, [3], sliced(0, 23)],
  [19, [1], sliced(11, 21).map((time) => `-1${time}`)],
  [254, [247, 1], fc.nat(255)],
  [254, [248, 8], fc.bigInt(0n, 2n ** 64n - 1n)],
  [254, [0xee, 44], bytes(300)],
  [15, [44, 1], bytes(300)],
  [252, [3], bytes(40)],
  [140, [2], fc.nat(400).map((length) => Buffer.alloc(length, "ab"))],
  [245, [4], fc.json({ maxDepth: 3 }).map((text) => new JsonDocument(encodeJson(text)))],
  [255, [4], bytes(25)],
  [242, [4], fc.float32Array({ noNaN: true, maxLength: 4 })],
];

export function tableMapBody(codes: readonly number[], metadata: readonly number[], optional = Buffer.alloc(0)) {
  return new ByteWriter()
    .uint(7, 6)
    .u16(1)
    .bytes("\x02db\0\x01t\0")
    .lenencBytes(Buffer.from(codes))
    .lenencBytes(Buffer.from(metadata))
    .bytes(Buffer.alloc(Math.ceil(codes.length / 8), 0xff))
    .bytes(optional)
    .finish();
}

/** An update of all columns that has no rows yet, and ends its statement. */
export function emptyUpdate(columns: number, type: number = EventType.UpdateRows) {
  const bitmaps = Buffer.alloc(2 * Math.ceil(columns / 8), 0xff);
  return decodeRowsEvent(type, new ByteWriter().uint(7, 6).u16(1).u16(2).lenenc(columns).bytes(bitmaps).finish());
}

/** A table, and the values of an update's two images. */
export const updates = fc.array(fc.constantFrom(...KINDS), { minLength: 1, maxLength: 20 }).chain((kinds) => {
  const body = tableMapBody(
    kinds.map(([code]) => code),
    kinds.flatMap(([, metadata]) => metadata),
  );
  const image = fc.tuple(...kinds.map(([, , values]) => fc.option(values)));
  return fc.record({
    body: fc.constant(body),
    table: fc.constant(decodeTableMap(body, "mysql")),
    before: image,
    after: image,
  });
});

/** A function that overwrites some bytes of its input, and may cut it short. */
export const damage = fc
  .tuple(fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 4 }), fc.option(fc.nat(), { freq: 2 }))
  .map(([writes, cut]) => (input: Buffer) => {
    const copy = Buffer.from(input);
    for (const [at, byte] of writes) copy[at % copy.length] = byte;
    return cut === null ? copy : copy.subarray(0, cut % (copy.length + 1));
  });
