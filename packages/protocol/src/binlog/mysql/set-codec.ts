/** A MySQL GTID set as text, and in the binary form of Previous_gtids and the dump command. */

import { ByteReader, ByteWriter, ProtocolError } from "../../bytes.ts";
import type { GtidState } from "../flavour.ts";
import { type Interval, MysqlSet } from "./set.ts";

export const UUID_LENGTH = 16;

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
const TAG = /^[a-z_][a-z0-9_]{0,31}$/;
const TAGGED_FORMAT = 1;
const NUMBER_LIMIT = 2n ** 63n;

/** Keeps the work on a peer's set small; it takes about a megabyte on the wire. */
const MAX_INTERVALS = 65_536;

export const streamOf = (uuid: Buffer, tag: string): string => {
  if (tag !== "" && !TAG.test(tag)) throw new ProtocolError("a GTID tag is malformed");
  const text = uuid.toString("hex").replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
  return tag === "" ? text : `${text}:${tag}`;
};

/** Sorted first, so that the order a peer chose cannot make adding them slow. */
const setOf = (intervals: Array<Interval & { readonly stream: string }>): MysqlSet => {
  if (intervals.length > MAX_INTERVALS) {
    throw new ProtocolError(`a GTID set of ${intervals.length} intervals is over the limit of ${MAX_INTERVALS}`);
  }
  const set = new MysqlSet();
  for (const interval of intervals.sort((a, b) => Number(a.start - b.start))) {
    if (interval.start < 1n || interval.end <= interval.start || interval.end > NUMBER_LIMIT) {
      throw new ProtocolError(`${interval.start}-${interval.end - 1n} is not a range of transaction numbers`);
    }
    set.addInterval(interval.stream, interval);
  }
  return set;
};

export const parseSet = (text: string): MysqlSet =>
  setOf(
    text
      .split(",")
      .filter((entry) => entry.trim() !== "")
      .flatMap((entry) => {
        const malformed = (): ProtocolError =>
          new ProtocolError(`"${entry.trim().slice(0, 80)}" is not a MySQL GTID set, such as UUID:1-100`);
        const [uuid = "", ...parts] = entry.split(":").map((part) => part.trim().toLowerCase());
        if (!UUID.test(uuid)) throw malformed();
        let stream = uuid;
        return parts.flatMap((part) => {
          const [, first, last] = /^(\d{1,19})(?:-(\d{1,19}))?$/.exec(part) ?? [];
          if (first !== undefined) return [{ stream, start: BigInt(first), end: BigInt(last ?? first) + 1n }];
          if (!TAG.test(part)) throw malformed();
          stream = `${uuid}:${part}`;
          return [];
        });
      }),
  );

export const decodeSet = (body: Buffer): MysqlSet => {
  const reader = new ByteReader(body);
  const header = reader.bytes(8);
  const tagged = header[7] === TAGGED_FORMAT;
  const intervals: Array<Interval & { readonly stream: string }> = [];
  for (let entries = tagged ? header.readUIntLE(1, 6) : new ByteReader(header).size64(); entries > 0; entries--) {
    // A tag's length is a one-byte varint, so twice its value.
    const stream = streamOf(reader.bytes(UUID_LENGTH), tagged ? reader.text(reader.u8() >>> 1) : "");
    for (let count = reader.size64(); count > 0; count--) {
      intervals.push({ stream, start: reader.u64(), end: reader.u64() });
    }
  }
  if (reader.remaining > 0) throw new ProtocolError(`${reader.remaining} bytes follow the end of a GTID set`);
  return setOf(intervals);
};

/** Untagged unless the set has a tag, since servers before 8.3 read no other form. */
export const encodeSet = (state: GtidState): Buffer => {
  const entries = MysqlSet.from(state).entries();
  const tagged = entries.some(([stream]) => stream.includes(":"));
  const body = new ByteWriter();
  if (tagged) body.u8(TAGGED_FORMAT).uint(entries.length, 6).u8(TAGGED_FORMAT);
  else body.u64(entries.length);
  for (const [stream, intervals] of entries) {
    const [uuid = "", tag = ""] = stream.split(":");
    body.bytes(Buffer.from(uuid.replaceAll("-", ""), "hex"));
    if (tagged) body.u8(tag.length << 1).bytes(tag);
    body.u64(intervals.length);
    for (const { start, end } of intervals) body.u64(start).u64(end);
  }
  return body.finish();
};
