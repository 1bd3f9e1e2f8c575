/** MySQL's Transaction_payload: a transaction's events, without checksums, in one zstd stream. */

import { createRequire } from "node:module";
import { ByteReader, ProtocolError } from "../../bytes.ts";
import { decompressZstd } from "../../zstd.ts";
import { eventLength, type Format, HEADER_LENGTH, MAX_EVENT_LENGTH } from "../index.ts";
import { readBody } from "./body.ts";

interface Payload {
  readonly compression: "zstd" | "none";
  readonly uncompressedSize: number;
  readonly data: Buffer;
}

const Field = { end: 0, payloadSize: 1, compression: 2, uncompressedSize: 3 } as const;
const Compression = { zstd: 0, none: 255 } as const;

const ZSTD_MAGIC = 0xfd2fb528;
const FrameFlag = { checksum: 0x04, singleSegment: 0x20 } as const;
const BLOCK_HEADER_LENGTH = 3;
const BLOCK_OF_ONE_BYTE = 1;
const EMPTY_LAST_BLOCK = Buffer.of(1, 0, 0);

/** A transaction up to this size is decompressed in one call, and a larger one block by block. */
const MAX_AT_ONCE = 4 * 1024 * 1024;

/** What zstd's highest level uses, and the most that its own decoder takes by default. */
const MAX_WINDOW = 2 ** 27;

export const decodePayload = (event: Buffer, format: Format): Payload => {
  const reader = readBody(event, format);
  const fields = new Map<number, number>();
  for (let field = reader.lenenc(); field !== Field.end; field = reader.lenenc()) {
    const value = reader.lenencBytes();
    if (field <= Field.uncompressedSize) fields.set(field, new ByteReader(value).lenenc());
  }
  const data = reader.bytes(fields.get(Field.payloadSize) ?? reader.remaining);
  const compression = fields.get(Field.compression);
  if (compression === Compression.none) return { compression: "none", uncompressedSize: data.length, data };
  if (compression !== Compression.zstd) throw new ProtocolError(`unknown payload compression ${compression}`);
  return { compression: "zstd", uncompressedSize: fields.get(Field.uncompressedSize) ?? 0, data };
};

/** Moves past a frame's header, refusing a window that the decoder must not allocate. Says if a checksum ends it. */
const readFrameHeader = (reader: ByteReader): boolean => {
  if (reader.u32() !== ZSTD_MAGIC) throw new ProtocolError("a transaction payload is not a zstd frame");
  const flags = reader.u8();
  const single = (flags & FrameFlag.singleSegment) !== 0;
  const descriptor = single ? 0 : reader.u8();
  reader.skip((1 << (flags & 3)) >> 1);
  const sizeWidth = flags >> 6 ? 1 << (flags >> 6) : Number(single);
  const size = reader.bytes(sizeWidth).reduceRight((sum, byte) => sum * 256 + byte, 0);
  const window = single ? size : 2 ** (10 + (descriptor >> 3)) * (1 + (descriptor & 7) / 8);
  if (window > MAX_WINDOW) {
    throw new ProtocolError(`a transaction payload needs a window of ${window} bytes; the limit is ${MAX_WINDOW}`);
  }
  return (flags & FrameFlag.checksum) !== 0;
};

/** Moves past one frame, pausing after each block to say whether it was the last. MySQL may leave a frame unclosed. */
function* walkFrame(reader: ByteReader): Generator<boolean> {
  const checksummed = readFrameHeader(reader);
  for (let last = false; !last && reader.remaining > 0; ) {
    const header = reader.uint(BLOCK_HEADER_LENGTH);
    last = (header & 1) === 1;
    reader.skip(((header >> 1) & 3) === BLOCK_OF_ONE_BYTE ? 1 : header >> 3);
    if (last && checksummed) reader.skip(4);
    yield last;
  }
}

function decompressing<A>({ uncompressedSize }: Payload, work: () => A): A {
  try {
    return work();
  } catch (cause) {
    throw new ProtocolError(`a transaction payload does not decompress to ${uncompressedSize} bytes`, { cause });
  }
}

function* byFrame(payload: Payload): Generator<Uint8Array> {
  const reader = new ByteReader(payload.data);
  while (reader.remaining > 0) {
    const from = reader.offset;
    let closed = false;
    for (const last of walkFrame(reader)) closed = last;
    const frame = payload.data.subarray(from, reader.offset);
    const whole = closed ? frame : Buffer.concat([frame, EMPTY_LAST_BLOCK]);
    yield decompressing(payload, () => decompressZstd(whole, payload.uncompressedSize));
  }
}

/**
 * Gives no more than 128 KiB at once, and keeps only the frame's window. That takes fzstd, which is slower: neither
 * Node's zstd nor the WebAssembly one can decode part of a frame synchronously.
 */
function* byBlock(payload: Payload): Generator<Uint8Array> {
  const { Decompress } = createRequire(import.meta.url)("fzstd") as typeof import("fzstd");
  const reader = new ByteReader(payload.data);
  while (reader.remaining > 0) {
    const blocks: Uint8Array[] = [];
    const decoder = new Decompress((block) => blocks.push(block));
    let from = reader.offset;
    for (const last of walkFrame(reader)) {
      decompressing(payload, () => decoder.push(payload.data.subarray(from, reader.offset), last));
      from = reader.offset;
      yield* blocks.splice(0);
    }
  }
}

function contentOf(payload: Payload): Iterable<Uint8Array> {
  if (payload.compression === "none") return [payload.data];
  return Math.max(payload.uncompressedSize, payload.data.length) <= MAX_AT_ONCE ? byFrame(payload) : byBlock(payload);
}

/** The payload's events as runs of whole events, holding no more than one event and `MAX_AT_ONCE` at a time. */
export function* payloadEvents(payload: Payload): Generator<Buffer> {
  let total = 0;
  let waiting: Uint8Array[] = [];
  let waitingLength = 0;
  let needed = HEADER_LENGTH;
  for (const block of contentOf(payload)) {
    total += block.length;
    if (total > payload.uncompressedSize) break;
    waiting.push(block);
    waitingLength += block.length;
    if (waitingLength < needed) continue;
    const bytes = Buffer.concat(waiting);
    let at = 0;
    for (; ; at += needed) {
      needed = at + HEADER_LENGTH <= bytes.length ? eventLength(bytes, at) : HEADER_LENGTH;
      if (needed < HEADER_LENGTH || needed > MAX_EVENT_LENGTH) {
        throw new ProtocolError(`an event in a transaction payload claims ${needed} bytes`);
      }
      if (at + needed > bytes.length) break;
    }
    waiting = [bytes.subarray(at)];
    waitingLength = bytes.length - at;
    if (at > 0) yield bytes.subarray(0, at);
  }
  if (total !== payload.uncompressedSize || waitingLength > 0) {
    throw new ProtocolError(`a transaction payload is not ${payload.uncompressedSize} bytes of whole events`);
  }
}
