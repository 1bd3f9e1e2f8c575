/** JSON text as the binary document that MySQL would store for it. */

import { ByteWriter, ProtocolError } from "../../bytes.ts";
import { MAX_DECIMAL_DIGITS, TypeCode } from "./column.ts";
import { encodeDecimal } from "./decimal.ts";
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

/** A server prints a double in the fewest digits that give it back. So other digits after a point are a DECIMAL's. */
const encodeExact = (token: string): Encoded | undefined => {
  const [, whole = "", fraction] = /^-?(\d+)(?:\.(\d+))?$/.exec(token) ?? [];
  const digits = (text: string): string => text.replace(/e.*|\D/g, "").replace(/^0+|0+$/g, "");
  const hasPadding = fraction !== undefined && fraction.length > 1 && fraction.endsWith("0");
  if (whole === "" || (!hasPadding && digits(token) === digits(String(Number(token))))) return undefined;
  const [precision, scale] = [whole.length + (fraction?.length ?? 0), fraction?.length ?? 0];
  const value = precision <= MAX_DECIMAL_DIGITS ? encodeDecimal(token, precision, scale) : undefined;
  return (
    value && { type: JsonType.opaque, bytes: Buffer.of(TypeCode.Decimal, value.length + 2, precision, scale, ...value) }
  );
};

const encodeNumber = (token: string, exact: boolean): Encoded => {
  if (/^-?\d{1,20}$/.test(token)) {
    const value = BigInt(token);
    const found = INTEGER_TYPES.find(([, , least, limit]) => value >= least && value < limit);
    if (found) return { type: found[0], bytes: littleEndian(value, found[1]) };
  }
  const decimal = exact ? encodeExact(token) : undefined;
  if (decimal) return decimal;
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

const encodeToken = (token: string, next: () => string, depth: number, exact: boolean): Encoded => {
  if (token.startsWith('"')) return encodeString(JSON.parse(token));
  if (JSON_LITERALS.includes(token)) return { type: JsonType.literal, bytes: Buffer.of(JSON_LITERALS.indexOf(token)) };
  if (token !== "[" && token !== "{") return encodeNumber(token, exact);
  if (depth >= MAX_JSON_DEPTH) throw new ProtocolError(`the JSON text nests deeper than ${MAX_JSON_DEPTH}`);
  if (token === "[") {
    const items: Encoded[] = [];
    for (let item = next(); item !== "]"; item = next()) items.push(encodeToken(item, next, depth + 1, exact));
    return encodeContainer(items, undefined, 2);
  }
  const members = new Map<string, Encoded>();
  for (let key = next(); key !== "}"; key = next())
    members.set(JSON.parse(key), encodeToken(next(), next, depth + 1, exact));
  const sorted = [...members]
    .map(([key, value]) => ({ key: Buffer.from(key), value }))
    .sort((a, b) => a.key.length - b.key.length || a.key.compare(b.key));
  return encodeContainer(
    sorted.map(({ value }) => value),
    sorted.map(({ key }) => key),
    2,
  );
};

/** `exact` is for text that a server printed, whose decimals must keep every digit. */
export const encodeJson = (text: string, exact: boolean = false): Buffer => {
  try {
    JSON.parse(text);
  } catch {
    throw new ProtocolError("the text is not JSON");
  }
  const tokens = tokensOf(text);
  const next = (): string => tokens.next().value ?? "";
  const { type, bytes } = encodeToken(next(), next, 0, exact);
  return Buffer.concat([Buffer.of(type), bytes]);
};
