/** The compressed part of MariaDB's Query_compressed and compressed rows events. */

import { inflateSync } from "node:zlib";
import { ByteReader, ProtocolError } from "../../bytes.ts";
import { MAX_EVENT_LENGTH } from "../index.ts";

const ZLIB_MARK = 0x80;
const WIDTH_MASK = 0x07;

export const inflateEventPart = (part: Buffer): Buffer => {
  const reader = new ByteReader(part);
  const head = reader.u8();
  const width = head & WIDTH_MASK;
  if ((head & ~WIDTH_MASK) !== ZLIB_MARK || width < 1 || width > 4) {
    throw new ProtocolError(`0x${head.toString(16)} does not start a part compressed with zlib`);
  }
  const length = reader.bytes(width).readUIntBE(0, width);
  if (length > MAX_EVENT_LENGTH) {
    throw new ProtocolError(`a compressed event claims ${length} bytes; the limit is ${MAX_EVENT_LENGTH}`);
  }
  let plain: Buffer;
  try {
    plain = inflateSync(reader.rest(), { maxOutputLength: Math.max(length, 1) });
  } catch (cause) {
    throw new ProtocolError(`a compressed event does not inflate to its stated ${length} bytes`, { cause });
  }
  if (plain.length !== length) throw new ProtocolError(`a compressed event has ${plain.length} bytes, not ${length}`);
  return plain;
};
