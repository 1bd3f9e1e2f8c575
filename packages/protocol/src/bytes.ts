/** Bounds-checked reading and writing of the integers and strings that packets and events are made of. */

/** What every decoder in this package throws on input that is cut short, malformed or over a limit. */
export class ProtocolError extends Error {
  readonly _tag = "ProtocolError";
  override readonly name = "ProtocolError";
}

const PACKED_2 = 0xfc;
const PACKED_3 = 0xfd;
const PACKED_8 = 0xfe;
const PACKED_1_LIMIT = 251;

/** For loops over many events: a view reads an integer in one step, where a buffer takes one for each byte. */
export const viewOf = ({ buffer, byteOffset, length }: Buffer): DataView => new DataView(buffer, byteOffset, length);

/** A cursor over bytes. Integers are little-endian; returned buffers are views, not copies. */
export class ByteReader {
  constructor(
    readonly buffer: Buffer,
    public offset: number = 0,
    readonly end: number = buffer.length,
  ) {}

  get remaining(): number {
    return this.end - this.offset;
  }

  /** Moves past `length` bytes and returns where they start. */
  skip(length: number): number {
    if (!(length >= 0 && length <= this.remaining)) {
      throw new ProtocolError(`needed ${length} bytes at byte ${this.offset}, but ${this.remaining} remain`);
    }
    this.offset += length;
    return this.offset - length;
  }

  u8(): number {
    return this.buffer[this.skip(1)] as number;
  }

  u16(): number {
    return this.buffer.readUInt16LE(this.skip(2));
  }

  u32(): number {
    return this.buffer.readUInt32LE(this.skip(4));
  }

  /** An unsigned integer of 1 to 6 bytes. */
  uint(width: number): number {
    return this.buffer.readUIntLE(this.skip(width), width);
  }

  u64(): bigint {
    return this.buffer.readBigUInt64LE(this.skip(8));
  }

  /** A 64-bit size or offset. */
  size64(): number {
    const value = this.u64();
    if (value > Number.MAX_SAFE_INTEGER) throw new ProtocolError(`${value} is too large for a size or offset`);
    return Number(value);
  }

  /** The protocol's packed integer. */
  lenenc(): number {
    const first = this.u8();
    if (first < PACKED_1_LIMIT) return first;
    if (first === PACKED_2) return this.u16();
    if (first === PACKED_3) return this.uint(3);
    if (first === PACKED_8) return this.size64();
    throw new ProtocolError(`0x${first.toString(16)} at byte ${this.offset - 1} does not start a packed integer`);
  }

  bytes(length: number): Buffer {
    return this.buffer.subarray(this.skip(length), this.offset);
  }

  text(length: number): string {
    return this.buffer.toString("utf8", this.skip(length), this.offset);
  }

  lenencBytes(): Buffer {
    return this.bytes(this.lenenc());
  }

  /** The bytes up to the next NUL, which is consumed. */
  terminated(): Buffer {
    const nul = this.buffer.indexOf(0, this.offset);
    if (nul < 0 || nul >= this.end) throw new ProtocolError(`the string at byte ${this.offset} has no end`);
    const value = this.bytes(nul - this.offset);
    this.offset++;
    return value;
  }

  rest(): Buffer {
    return this.bytes(this.remaining);
  }
}

/** The inverse of `ByteReader`, over a buffer that grows as needed. Strings are written as UTF-8. */
export class ByteWriter {
  buffer: Buffer;
  length = 0;

  constructor(capacity: number = 128) {
    this.buffer = Buffer.allocUnsafe(capacity);
  }

  /** Appends `length` uninitialised bytes and returns where they start. May replace `buffer`. */
  reserve(length: number): number {
    const at = this.length;
    this.length += length;
    if (this.length > this.buffer.length) {
      const grown = Buffer.allocUnsafe(Math.max(this.length, this.buffer.length * 2));
      this.buffer.copy(grown, 0, 0, at);
      this.buffer = grown;
    }
    return at;
  }

  u8(value: number): this {
    return this.uint(value, 1);
  }

  u16(value: number): this {
    return this.uint(value, 2);
  }

  u32(value: number): this {
    return this.uint(value, 4);
  }

  /** An unsigned integer of 1 to 6 bytes. */
  uint(value: number, width: number): this {
    const at = this.reserve(width);
    this.buffer.writeUIntLE(value, at, width);
    return this;
  }

  u64(value: bigint | number): this {
    const at = this.reserve(8);
    this.buffer.writeBigUInt64LE(BigInt(value), at);
    return this;
  }

  lenenc(value: number): this {
    if (value < PACKED_1_LIMIT) return this.u8(value);
    if (value <= 0xffff) return this.u8(PACKED_2).u16(value);
    if (value <= 0xffffff) return this.u8(PACKED_3).uint(value, 3);
    return this.u8(PACKED_8).u64(value);
  }

  bytes(value: Uint8Array | string): this {
    const data = typeof value === "string" ? Buffer.from(value) : value;
    const at = this.reserve(data.length);
    this.buffer.set(data, at);
    return this;
  }

  lenencBytes(value: Uint8Array | string): this {
    return this.lenenc(Buffer.byteLength(value)).bytes(value);
  }

  terminated(value: Uint8Array | string): this {
    return this.bytes(value).u8(0);
  }

  zeros(length: number): this {
    const at = this.reserve(length);
    this.buffer.fill(0, at, this.length);
    return this;
  }

  /** A view of all that was written. */
  finish(): Buffer {
    return this.buffer.subarray(0, this.length);
  }
}
