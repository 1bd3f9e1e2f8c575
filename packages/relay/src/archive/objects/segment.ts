/** A segment's bytes, before any encryption: a label, zstd frames, and the seek table of zstd's seekable format. */

import { crc32 } from "@binrelay/protocol/binlog";
import { compressZstd, decompressZstd } from "@binrelay/protocol/zstd";

export const FRAME_LENGTH: number = 1 << 20;
export const MAX_SEGMENT_LENGTH: number = 8 * FRAME_LENGTH;
const LEVEL = 1;

const LABEL_MAGIC = 0x184d2a50;
const TABLE_MAGIC = 0x184d2a5e;
const SEEKABLE_MAGIC = 0x8f92eab1;
/** A skippable frame's magic number and length. */
const SKIPPABLE_HEADER = 8;
const ENTRY_LENGTH = 8;
/** The number of frames, a byte of flags and the magic number. */
const FOOTER_LENGTH = 9;

/** Which bytes a segment holds. It is stored inside, so that an object under another's key is noticed. */
export interface SegmentLabel {
  readonly name: string;
  readonly fileId: number;
  readonly start: number;
}

export interface Segment {
  /** How many bytes of the file it holds. */
  readonly length: number;
  readonly storedLength: number;
  /** Each but the last holds `FRAME_LENGTH` bytes. */
  readonly frames: ReadonlyArray<{ readonly bytes: Buffer; readonly length: number; readonly crc: unknown }>;
}

const skippable = (magic: number, content: Buffer): Buffer => {
  const header = Buffer.alloc(SKIPPABLE_HEADER);
  header.writeUInt32LE(magic, 0);
  header.writeUInt32LE(content.length, 4);
  return Buffer.concat([header, content]);
};

export const encodeSegment = ({ name, fileId, start }: SegmentLabel, content: Buffer): Buffer => {
  const pieces = Array.from({ length: Math.ceil(content.length / FRAME_LENGTH) }, (_, index) =>
    content.subarray(index * FRAME_LENGTH, (index + 1) * FRAME_LENGTH),
  );
  const label = JSON.stringify({ name, fileId, start, crcs: pieces.map((piece) => crc32(piece)) });
  const frames = [skippable(LABEL_MAGIC, Buffer.from(label)), ...pieces.map((piece) => compressZstd(piece, LEVEL))];
  const table = Buffer.alloc(frames.length * ENTRY_LENGTH + FOOTER_LENGTH);
  for (const [index, frame] of frames.entries()) {
    table.writeUInt32LE(frame.length, index * ENTRY_LENGTH);
    table.writeUInt32LE(pieces[index - 1]?.length ?? 0, index * ENTRY_LENGTH + 4);
  }
  table.writeUInt32LE(frames.length, table.length - FOOTER_LENGTH);
  table.writeUInt32LE(SEEKABLE_MAGIC, table.length - 4);
  return Buffer.concat([...frames, skippable(TABLE_MAGIC, table)]);
};

/** Throws unless `bytes` are laid out as the segment `expected`. The frames are checked as they are decoded. */
export const parseSegment = (bytes: Buffer, expected: SegmentLabel): Segment => {
  const isFramed = bytes.length > FOOTER_LENGTH && bytes.readUInt32LE(bytes.length - 4) === SEEKABLE_MAGIC;
  const count = isFramed ? bytes.readUInt32LE(bytes.length - FOOTER_LENGTH) : 0;
  const entries = bytes.length - FOOTER_LENGTH - count * ENTRY_LENGTH;
  if (count < 2 || count > 1 + MAX_SEGMENT_LENGTH / FRAME_LENGTH || entries < SKIPPABLE_HEADER) {
    throw new Error("it does not end in a seek table");
  }
  let at = bytes.readUInt32LE(entries);
  const label = JSON.parse(bytes.toString("utf8", SKIPPABLE_HEADER, at)) as SegmentLabel & { crcs: Array<unknown> };
  if (label.name !== expected.name || label.fileId !== expected.fileId || label.start !== expected.start) {
    throw new Error("it holds another file's bytes, or those of another offset");
  }
  const frames = Array.from({ length: count - 1 }, (_, index) => {
    const entry = entries + (index + 1) * ENTRY_LENGTH;
    const [from, length] = [at, bytes.readUInt32LE(entry + 4)];
    at += bytes.readUInt32LE(entry);
    const fits = index === count - 2 ? length > 0 && length <= FRAME_LENGTH : length === FRAME_LENGTH;
    if (!fits) throw new Error("its seek table gives a frame an impossible length");
    return { bytes: bytes.subarray(from, at), length, crc: label.crcs[index] };
  });
  if (at !== entries - SKIPPABLE_HEADER) throw new Error("its seek table does not match its length");
  return { frames, length: frames.reduce((sum, { length }) => sum + length, 0), storedLength: bytes.length };
};

/** Throws if the frame is damaged. */
export const decodeFrame = ({ bytes, length, crc }: Segment["frames"][number]): Buffer => {
  const content = decompressZstd(bytes, length);
  if (content.length !== length || crc32(content) !== crc) throw new Error("a frame fails its checksum");
  return content;
};
