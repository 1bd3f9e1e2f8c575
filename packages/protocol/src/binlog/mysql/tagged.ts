/** The body of MySQL's tagged GTID event: a format version, its own size, and fields by rising id. */

import { ByteReader, ProtocolError } from "../../bytes.ts";
import { UUID_LENGTH } from "./set-codec.ts";
import { readVarint } from "./varint.ts";

export const TaggedField = {
  flags: 0,
  uuid: 1,
  sequence: 2,
  tag: 3,
  lastCommitted: 4,
  sequenceNumber: 5,
  immediateCommitTime: 6,
  originalCommitTime: 7,
  transactionLength: 8,
  immediateServerVersion: 9,
  originalServerVersion: 10,
} as const;

export class TaggedBody {
  readonly version: bigint;
  /** Where what follows the size starts. */
  readonly contentAt: number;
  /** Where the value of each field lies. */
  readonly spans = new Map<number, { readonly from: number; readonly to: number }>();

  /** Reads no further than the field `last`. */
  constructor(
    private readonly reader: ByteReader,
    last: number = TaggedField.originalServerVersion,
  ) {
    this.version = readVarint(reader);
    readVarint(reader);
    this.contentAt = reader.offset;
    // The last field that must be understood.
    readVarint(reader);
    while (reader.remaining > 0 && !this.spans.has(last)) {
      const id = Number(readVarint(reader));
      if (id > last) break;
      const from = reader.offset;
      if (id === TaggedField.tag) reader.skip(Number(readVarint(reader)));
      else for (let count = id === TaggedField.uuid ? UUID_LENGTH : 1; count > 0; count--) readVarint(reader);
      this.spans.set(id, { from, to: reader.offset });
    }
  }

  unsigned(id: number): bigint {
    return readVarint(this.field(id));
  }

  signed(id: number): bigint {
    const value = this.unsigned(id);
    return value & 1n ? -(value >> 1n) - 1n : value >> 1n;
  }

  uuid(): Buffer {
    const field = this.field(TaggedField.uuid);
    return Buffer.from(Array.from({ length: UUID_LENGTH }, () => Number(readVarint(field))));
  }

  tag(): string {
    const field = this.field(TaggedField.tag);
    return field.text(Number(readVarint(field)));
  }

  private field(id: number): ByteReader {
    const span = this.spans.get(id);
    if (span === undefined) throw new ProtocolError(`a tagged GTID event lacks its field ${id}`);
    return new ByteReader(this.reader.buffer, span.from, span.to);
  }
}
