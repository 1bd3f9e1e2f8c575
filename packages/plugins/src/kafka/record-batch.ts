/** Kafka's record batch, version 2, written straight into one buffer. The library allocates for each field. */

import type { SinkRecord } from "../api/index.ts";
import type { Client } from "./cluster.ts";
import type { KafkaOptions } from "./options.ts";

export interface BatchHead {
  readonly producerId: bigint;
  readonly producerEpoch: number;
  readonly firstSequence: number;
  readonly compression: NonNullable<KafkaOptions["compression"]>;
}

const Offset = {
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  firstTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  producerEpoch: 51,
  firstSequence: 53,
  count: 57,
  records: 61,
} as const;

const NULL_LENGTH = -1;
/** A record's length, attributes, timestamp and offset, and the lengths of its key, value and headers, at their widest. */
const MAX_OVERHEAD = 32;

const zigzag = (value: number): number => ((value << 1) ^ (value >> 31)) >>> 0;
const varintWidth = (value: number): number => Math.ceil((32 - Math.clz32(zigzag(value) | 1)) / 7);

const writeVarint = (bytes: Buffer, from: number, value: number): number => {
  let at = from;
  let rest = zigzag(value);
  for (; rest > 0x7f; rest >>>= 7) bytes[at++] = rest | 0x80;
  bytes[at] = rest;
  return at + 1;
};

const lengthOf = (text: string | null): number => (text === null ? NULL_LENGTH : Buffer.byteLength(text));
const sizedWidth = (length: number): number => varintWidth(length) + Math.max(0, length);

const writeSized = (bytes: Buffer, from: number, text: string | null, length: number): number => {
  const at = writeVarint(bytes, from, length);
  return text === null ? at : at + bytes.write(text, at);
};

const NO_HEADERS: ReadonlyArray<string> = [];

/** Encodes batches in a buffer that it keeps, so each must have been sent before the next is asked for. */
export class BatchEncoder {
  private readonly kept: Buffer;

  constructor(
    private readonly client: Pick<Client, "crc32c" | "Writer" | "compressionsAlgorithms" | "IS_TRANSACTIONAL">,
    readonly maxBytes: number,
  ) {
    this.kept = Buffer.allocUnsafeSlow(maxBytes);
  }

  /** Takes records from `first` on while they fit in `limit` bytes, and at least one. */
  encode(
    records: ReadonlyArray<SinkRecord>,
    first: number,
    limit: number,
    head: BatchHead,
  ): { readonly bytes: Buffer; readonly count: number } {
    let bytes = this.kept;
    let at: number = Offset.records;
    let count = 0;
    for (; first + count < records.length; count++) {
      const { key, value, headers } = records[first + count] as SinkRecord;
      const texts = headers ? Object.entries(headers).flat() : NO_HEADERS;
      const [keyLength, valueLength] = [lengthOf(key), lengthOf(value)];
      let length = 2 + varintWidth(count) + sizedWidth(keyLength) + sizedWidth(valueLength);
      length += varintWidth(texts.length / 2);
      for (const text of texts) length += sizedWidth(lengthOf(text));
      const end = at + length + MAX_OVERHEAD;
      if (count > 0 && end > limit) break;
      if (end > bytes.length) bytes = Buffer.allocUnsafe(end);
      at = writeVarint(bytes, at, length);
      // No attributes, and the batch's own timestamp.
      bytes[at++] = 0;
      bytes[at++] = 0;
      at = writeVarint(bytes, at, count);
      at = writeSized(bytes, at, key, keyLength);
      at = writeSized(bytes, at, value, valueLength);
      at = writeVarint(bytes, at, texts.length / 2);
      for (const text of texts) at = writeSized(bytes, at, text, lengthOf(text));
    }
    return { bytes: this.finish(bytes.subarray(0, at), count, head), count };
  }

  private finish(plain: Buffer, count: number, head: BatchHead): Buffer {
    const { compressSync, bitmask } = this.client.compressionsAlgorithms[head.compression];
    const bytes =
      head.compression === "none"
        ? plain
        : Buffer.concat([plain.subarray(0, Offset.records), compressSync(plain.subarray(Offset.records))]);
    const now = BigInt(Date.now());
    bytes.fill(0, 0, Offset.length);
    bytes.writeInt32BE(bytes.length - Offset.leaderEpoch, Offset.length);
    bytes.writeInt32BE(-1, Offset.leaderEpoch);
    bytes.writeInt8(2, Offset.magic);
    bytes.writeInt16BE(this.client.IS_TRANSACTIONAL | bitmask, Offset.attributes);
    bytes.writeInt32BE(count - 1, Offset.lastOffsetDelta);
    bytes.writeBigInt64BE(now, Offset.firstTimestamp);
    bytes.writeBigInt64BE(now, Offset.maxTimestamp);
    bytes.writeBigInt64BE(head.producerId, Offset.producerId);
    bytes.writeInt16BE(head.producerEpoch, Offset.producerEpoch);
    bytes.writeInt32BE(head.firstSequence, Offset.firstSequence);
    bytes.writeInt32BE(count, Offset.count);
    // The library would copy a plain buffer first.
    const covered = this.client.Writer.create().append(bytes.subarray(Offset.attributes)).dynamicBuffer;
    bytes.writeUInt32BE(this.client.crc32c(covered) >>> 0, Offset.crc);
    return bytes;
  }
}
