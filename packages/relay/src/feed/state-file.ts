/**
 * The bytes of a feed's `state` file. Each line is a checksum and some JSON: first how much of the file is known to be
 * synced, then a snapshot, then one line for each batch of transactions that wrote to the state.
 */

import { crc32 } from "node:zlib";
import { Option, Schema } from "effect";

const Writes = Schema.Array(Schema.Tuple([Schema.String, Schema.String, Schema.NullOr(Schema.String)]));

/** In the feed. */
const Point = Schema.Struct({ fileNumber: Schema.Int, offset: Schema.Int });
export type Point = typeof Point.Type;

/** A plugin that has, or once had, a state in this feed. */
const Owner = Schema.Struct({
  id: Schema.String,
  plugin: Schema.String,
  fingerprint: Schema.String,
  inChain: Schema.Boolean,
});
export type Owner = typeof Owner.Type;

/** `at` is the end of the last transaction whose writes it includes. */
const Snapshot = Schema.Struct({ at: Schema.NullOr(Point), owners: Schema.Array(Owner), writes: Writes });
export type Snapshot = typeof Snapshot.Type;

/** The writes of the transaction that ends at `at`. */
const Entry = Schema.Struct({ at: Point, writes: Writes });
export type Entry = typeof Entry.Type;

export interface StateFile {
  readonly snapshot: Snapshot;
  readonly entries: ReadonlyArray<Entry>;
}

const SUM_LENGTH = 8;
const NEWLINE = 0x0a;

const sumOf = (json: string | Buffer): string => crc32(json).toString(16).padStart(SUM_LENGTH, "0");

const line = (json: string): string => `${sumOf(json)} ${json}\n`;

/** Always of one length, because it is overwritten in place. */
export const encodeSyncedLength = (length: number): string => line(String(length).padStart(16));

const HEADER_LENGTH = encodeSyncedLength(0).length;

export const encodeEntries = (entries: ReadonlyArray<Entry>): string => line(JSON.stringify(entries));

export const encodeStateFile = ({ snapshot, entries }: StateFile): string => {
  const body = line(JSON.stringify(snapshot)) + (entries.length > 0 ? encodeEntries(entries) : "");
  return encodeSyncedLength(HEADER_LENGTH + Buffer.byteLength(body)) + body;
};

const readLine = <A>(bytes: Buffer, from: number, schema: Schema.Codec<A>): { value: A; end: number } | undefined => {
  const newline = bytes.indexOf(NEWLINE, from);
  if (newline < from + SUM_LENGTH) return undefined;
  const json = bytes.subarray(from + SUM_LENGTH + 1, newline);
  if (bytes.toString("latin1", from, from + SUM_LENGTH) !== sumOf(json)) return undefined;
  const value = Schema.decodeOption(Schema.fromJsonString(schema))(json.toString());
  return Option.isSome(value) ? { value: value.value, end: newline + 1 } : undefined;
};

/** Undefined if the file is damaged. A line that was never synced may be torn, and is left out. */
export const decodeStateFile = (bytes: Buffer): StateFile | undefined => {
  const synced = readLine(bytes, 0, Schema.Int)?.value ?? 0;
  const snapshot = readLine(bytes, HEADER_LENGTH, Snapshot);
  if (!snapshot) return undefined;
  const batches: Array<ReadonlyArray<Entry>> = [];
  const Batch = Schema.Array(Entry);
  let { end } = snapshot;
  for (let batch = readLine(bytes, end, Batch); batch; batch = readLine(bytes, end, Batch)) {
    batches.push(batch.value);
    end = batch.end;
  }
  // Each line is synced before the next is written, so only the last can be torn.
  const newline = bytes.indexOf(NEWLINE, end);
  const isLast = newline < 0 || readLine(bytes, newline + 1, Batch) === undefined;
  return end >= synced && isLast ? { snapshot: snapshot.value, entries: batches.flat() } : undefined;
};
