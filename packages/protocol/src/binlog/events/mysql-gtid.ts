/** MySQL's Gtid, Anonymous_gtid and tagged Gtid events in full. */

import { type ByteReader, ByteWriter } from "../../bytes.ts";
import {
  CHECKSUM_LENGTH,
  EventType,
  eventType,
  type Format,
  HEADER_LENGTH,
  streamOf,
  TaggedBody,
  TaggedField,
  UUID_LENGTH,
  writeVarint,
} from "../index.ts";
import { readBody } from "./body.ts";

/** The optional fields came with 8.0. */
interface MysqlGtidEvent {
  /** Bit 0: the transaction may hold statements. */
  readonly flags: number;
  /** All zeros if anonymous. */
  readonly uuid: string;
  /** Empty for none. */
  readonly tag: string;
  readonly sequence: bigint;
  /** The logical clock by which replicas apply in parallel. */
  readonly lastCommitted: bigint;
  readonly sequenceNumber: bigint;
  /** Microseconds since the epoch. */
  readonly immediateCommitTime?: bigint | undefined;
  readonly originalCommitTime?: bigint | undefined;
  /** From the start of this event to the end of the transaction's last. */
  readonly transactionLength?: number | undefined;
  readonly immediateServerVersion?: number | undefined;
  readonly originalServerVersion?: number | undefined;
}

const FIXED_LENGTH = 42;
const TIME_LENGTH = 7;
const TIME_HAS_ORIGINAL = 1n << 55n;
const VERSION_HAS_ORIGINAL = 2 ** 31;
const WIDEST_LENENC = 0xfe;
const WIDEST_VARINT = 0xff;

const formatUuid = (bytes: Buffer): string => streamOf(bytes, "");

const readTime = (reader: ByteReader): bigint => BigInt(reader.u32()) | (BigInt(reader.uint(3)) << 32n);

const decodeUntagged = (reader: ByteReader): MysqlGtidEvent => {
  const identity = { flags: reader.u8(), uuid: formatUuid(reader.bytes(UUID_LENGTH)), tag: "", sequence: reader.u64() };
  if (reader.remaining === 0) return { ...identity, lastCommitted: 0n, sequenceNumber: 0n };
  reader.skip(1);
  const fixed = { ...identity, lastCommitted: reader.u64(), sequenceNumber: reader.u64() };
  if (reader.remaining === 0) return fixed;
  const time = readTime(reader);
  const originalCommitTime = time & TIME_HAS_ORIGINAL ? readTime(reader) : time;
  const transactionLength = reader.remaining > 0 ? reader.lenenc() : undefined;
  const timed = { ...fixed, immediateCommitTime: time & ~TIME_HAS_ORIGINAL, originalCommitTime, transactionLength };
  if (reader.remaining === 0) return timed;
  const version = reader.u32();
  return {
    ...timed,
    immediateServerVersion: version % VERSION_HAS_ORIGINAL,
    originalServerVersion: version >= VERSION_HAS_ORIGINAL ? reader.u32() : version,
  };
};

const decodeTagged = (reader: ByteReader): MysqlGtidEvent => {
  const body = new TaggedBody(reader);
  const optional = (id: number): bigint | undefined => (body.spans.has(id) ? body.unsigned(id) : undefined);
  const immediateCommitTime = body.unsigned(TaggedField.immediateCommitTime);
  const immediateServerVersion = Number(body.unsigned(TaggedField.immediateServerVersion));
  return {
    flags: Number(body.unsigned(TaggedField.flags)),
    uuid: formatUuid(body.uuid()),
    tag: body.tag(),
    sequence: body.signed(TaggedField.sequence),
    lastCommitted: body.signed(TaggedField.lastCommitted),
    sequenceNumber: body.signed(TaggedField.sequenceNumber),
    immediateCommitTime,
    originalCommitTime: optional(TaggedField.originalCommitTime) ?? immediateCommitTime,
    transactionLength: Number(body.unsigned(TaggedField.transactionLength)),
    immediateServerVersion,
    originalServerVersion: Number(optional(TaggedField.originalServerVersion) ?? immediateServerVersion),
  };
};

export const decodeMysqlGtid = (event: Buffer, format: Format): MysqlGtidEvent =>
  (eventType(event) === EventType.TaggedGtid ? decodeTagged : decodeUntagged)(readBody(event, format));

/** Gives an event's body with another transaction_length; undefined if the event has no such field. */
type Resizer = ((length: number, widest: boolean) => Buffer) | undefined;

const untaggedResizer = (reader: ByteReader): Resizer => {
  if (reader.remaining <= FIXED_LENGTH) return undefined;
  reader.skip(FIXED_LENGTH + TIME_LENGTH - 1);
  if (reader.u8() & 0x80) reader.skip(TIME_LENGTH);
  if (reader.remaining === 0) return undefined;
  const before = reader.buffer.subarray(HEADER_LENGTH, reader.offset);
  reader.lenenc();
  const after = reader.rest();
  return (length, widest) => {
    const writer = new ByteWriter().bytes(before);
    return (widest ? writer.u8(WIDEST_LENENC).u64(length) : writer.lenenc(length)).bytes(after).finish();
  };
};

const taggedResizer = (reader: ByteReader): Resizer => {
  const { version, contentAt, spans } = new TaggedBody(reader);
  const field = spans.get(TaggedField.transactionLength);
  if (!field) return undefined;
  return (length, widest) => {
    const content = new ByteWriter().bytes(reader.buffer.subarray(contentAt, field.from));
    if (widest) content.u8(WIDEST_VARINT).u64(length);
    else writeVarint(content, BigInt(length));
    content.bytes(reader.buffer.subarray(field.to, reader.end));
    for (let size = content.length; ; size++) {
      const writer = writeVarint(writeVarint(new ByteWriter(), version), BigInt(size));
      if (writer.length + content.length === size) return writer.bytes(content.finish()).finish();
    }
  };
};

/**
 * The body of a GTID event that `following` bytes of its transaction come after; undefined if it states no length.
 * With `widest`, the body has the same size whatever the length, so it can be corrected in place.
 */
export const withTransactionLength = (
  event: Buffer,
  format: Format,
  following: number,
  widest: boolean,
): Buffer | undefined => {
  const resize = (eventType(event) === EventType.TaggedGtid ? taggedResizer : untaggedResizer)(readBody(event, format));
  if (!resize) return undefined;
  const others = following + HEADER_LENGTH + (format.checksummed ? CHECKSUM_LENGTH : 0);
  // The length counts its own encoding.
  for (let size = 0; ; ) {
    const body = resize(others + size, widest);
    if (body.length === size) return body;
    size = body.length;
  }
};
