/** JSON text as the binary document that MySQL would store for it. */

import { ByteWriter, ProtocolError } from "../../bytes.ts";
import { littleEndian } from "./integers.ts";
import { isInlined, JSON_LITERALS, JsonType, MAX_JSON_DEPTH } from "./json-format.ts";

interface Encoded {
  readonly type: number;
  readonly bytes: Buffer;
}

const MAX_SMALL = 0xffff;

/** Type, width and range, in the order in which the server chooses. */
const INTEGER_TYPES = [
  [JsonType.int16, 2, -(2 ** 15), 2 ** 15],
  [JsonType.int32, 4, -(2 ** 31), 2 ** 31],
  [JsonType.int64, 8, -(2 ** 63), 2 ** 32],
  [JsonType.uint64, 8, 0, 2 ** 64],
] as const;

/** Splits valid JSON, leaving out commas and colons. `JSON.parse` alone would round integers beyond 2^53. */
function* tokensOf(text: string): Generator<string, undefined> {
  const pattern = /["[\]{}]|[^\s"[\]{},:]+/g;
  for (let match = pattern.exec(text); match; match = pattern.exec(text)) {
    if (match[0] === '"') {
      while (text[pattern.lastIndex] !== '"') pattern.lastIndex += text[pattern.lastIndex] === "\\" ? 2 : 1;
      pattern.lastIndex++;
    }
    yield text.slice(match.index, pattern.lastIndex);
  }
}

const encodeNumber = (token: string): Encoded => {
  if (/^-?\d{1,20}$/.test(token)) {
    const value = BigInt(token);
    const found = INTEGER_TYPES.find(([, , least, limit]) => value >= least && value < limit);
    if (found) return { type: found[0], bytes: littleEndian(value, found[1]) };
  }
  if (!Number.isFinite(Number(token))) throw new ProtocolError("a number in the JSON text is too large for a double");
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleLE(Number(token));
  return { type: JsonType.double, bytes };
};

const encodeString = (text: string): Encoded => {
  const writer = new ByteWriter();
  let length = Buffer.byteLength(text);
  for (; length >= 0x80; length >>>= 7) writer.u8((length & 0x7f) | 0x80);
  return { type: JsonType.string, bytes: writer.u8(length).bytes(text).finish() };
};

/** Uses offsets of two bytes if the container then fits in 64 kB, and of four otherwise. */
const encodeContainer = (values: readonly Encoded[], keys: readonly Buffer[] | undefined, width: 2 | 4): Encoded => {
  const parts = [...(keys ?? []), ...values.filter(({ type }) => !isInlined(type, width)).map(({ bytes }) => bytes)];
  let offset = 2 * width + (keys?.length ?? 0) * (width + 2) + values.length * (width + 1);
  const size = parts.reduce((sum, part) => sum + part.length, offset);
  if (width === 2 && size > MAX_SMALL) return encodeContainer(values, keys, 4);
  const writer = new ByteWriter(size).uint(values.length, width).uint(size, width);
  for (const key of keys ?? []) {
    if (key.length > MAX_SMALL) throw new ProtocolError(`a JSON key has more than ${MAX_SMALL} bytes`);
    writer.uint(offset, width).u16(key.length);
    offset += key.length;
  }
  for (const { type, bytes } of values) {
    writer.u8(type);
    if (isInlined(type, width)) {
      writer.bytes(littleEndian(BigInt(bytes.readIntLE(0, bytes.length)), width));
    } else {
      writer.uint(offset, width);
      offset += bytes.length;
    }
  }
  for (const part of parts) writer.bytes(part);
  return { type: (keys ? JsonType.smallObject : JsonType.smallArray) + (width === 4 ? 1 : 0), bytes: writer.finish() };
};

const encodeToken = (token: string, next: () => string, depth: number): Encoded => {
  if (token.startsWith('"')) return encodeString(JSON.parse(token));
  if (JSON_LITERALS.includes(token)) return { type: JsonType.literal, bytes: Buffer.of(JSON_LITERALS.indexOf(token)) };
  if (token !== "[" && token !== "{") return encodeNumber(token);
  if (depth >= MAX_JSON_DEPTH) throw new ProtocolError(`the JSON text nests deeper than ${MAX_JSON_DEPTH}`);
  if (token === "[") {
    const items: Encoded[] = [];
    for (let item = next(); item !== "]"; item = next()) items.push(encodeToken(item, next, depth + 1));
    return encodeContainer(items, undefined, 2);
  }
  const members = new Map<string, Encoded>();
  for (let key = next(); key !== "}"; key = next()) members.set(JSON.parse(key), encodeToken(next(), next, depth + 1));
  const sorted = [...members]
    .map(([key, value]) => ({ key: Buffer.from(key), value }))
    .sort((a, b) => a.key.length - b.key.length || a.key.compare(b.key));
  return encodeContainer(
    sorted.map(({ value }) => value),
    sorted.map(({ key }) => key),
    2,
  );
};

export const encodeJson = (text: string): Buffer => {
  try {
    JSON.parse(text);
  } catch {
    throw new ProtocolError("the text is not JSON");
  }
  const tokens = tokensOf(text);
  const next = (): string => tokens.next().value ?? "";
  const { type, bytes } = encodeToken(next(), next, 0);
  return Buffer.concat([Buffer.of(type), bytes]);
};
