/** What has arrived on a connection and not been read yet, handed out as packets or as raw stretches of the stream. */

import {
  type Compression,
  decodeFrameContent,
  decodeFrameHeader,
  decodePacketHeader,
  FRAME_HEADER_LENGTH,
  type FrameHeader,
  MAX_PAYLOAD,
  PACKET_HEADER_LENGTH,
  type PacketHeader,
} from "@binrelay/protocol/wire";
import { ConnectionError } from "./connection.ts";

/** A frame may hold other packets beside the one being read: up to a peer's write buffer of them. */
const FRAME_ALLOWANCE = 64 * 1024;

/** How much a connection holds for its reader. */
export interface Intake {
  /** Once this much waits unread, no more is read or inflated. */
  readonly readAhead: number;
  /** Bounds a compressed frame where the reader takes bytes, and so gives no limit for a packet. */
  readonly maxFrame: number;
}

export const FROM_SERVER: Intake = { readAhead: 4 * 1024 * 1024, maxFrame: MAX_PAYLOAD };
export const FROM_CLIENT: Intake = { readAhead: 64 * 1024, maxFrame: 64 * 1024 };

class ByteQueue {
  #chunks: Buffer[] = [];
  length = 0;

  push(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.#chunks.push(chunk);
    this.length += chunk.length;
  }

  /** Undefined until that many bytes are there. Copies only what spans chunks. */
  take(length: number): Buffer | undefined {
    if (length > this.length) return undefined;
    let count = 0;
    let spanned = 0;
    while (spanned < length) spanned += (this.#chunks[count++] as Buffer).length;
    const parts = this.#chunks.splice(0, count);
    const last = parts.at(-1) as Buffer;
    if (spanned > length) this.#chunks.unshift(last.subarray(last.length - (spanned - length)));
    this.length -= length;
    return count === 1 ? last.subarray(0, length) : Buffer.concat(parts, length);
  }

  takeAll(): Buffer[] {
    const chunks = this.#chunks;
    this.#chunks = [];
    this.length = 0;
    return chunks;
  }
}

/** The methods that take return undefined when more must arrive first, and throw on input that is bad or too large. */
export class Inbox {
  readonly #stream = new ByteQueue();
  /** With compression, frames wait here and are inflated only as the reader needs them. */
  #frames: ByteQueue | undefined;
  #compression: Compression = "zlib";
  #frame: FrameHeader | undefined;
  #packet: PacketHeader | undefined;
  readonly #payload = new ByteQueue();
  /** The ids of the last packet and frame whose headers were read. */
  lastPacketId = 0;
  lastFrameId = 0;

  constructor(readonly intake: Intake) {}

  get isFull(): boolean {
    return this.#stream.length + (this.#frames?.length ?? 0) >= this.intake.readAhead;
  }

  push(chunk: Buffer): void {
    (this.#frames ?? this.#stream).push(chunk);
  }

  /** All that is unread, and all that follows, is in compressed frames. */
  expectFrames(compression: Compression): void {
    this.#compression = compression;
    this.#frames = new ByteQueue();
    for (const chunk of this.#stream.takeAll()) this.#frames.push(chunk);
  }

  takeBytes(): Buffer[] | undefined {
    while (this.#stream.length < this.intake.readAhead && this.#inflate(this.intake.maxFrame));
    return this.#stream.length > 0 ? this.#stream.takeAll() : undefined;
  }

  takePacket(maxBytes: number): Buffer | undefined {
    for (;;) {
      if (this.#packet === undefined) {
        const header = this.#take(PACKET_HEADER_LENGTH, maxBytes);
        if (header === undefined) return undefined;
        this.#packet = decodePacketHeader(header);
        this.lastPacketId = this.#packet.sequence;
      }
      if (this.#payload.length + this.#packet.length > maxBytes) throw tooLarge("a packet", maxBytes);
      const part = this.#take(this.#packet.length, maxBytes);
      if (part === undefined) return undefined;
      this.#packet = undefined;
      this.#payload.push(part);
      if (part.length < MAX_PAYLOAD) return this.#payload.take(this.#payload.length);
    }
  }

  #take(length: number, maxBytes: number): Buffer | undefined {
    while (this.#stream.length < length && this.#inflate(maxBytes));
    return this.#stream.take(length);
  }

  #inflate(maxBytes: number): boolean {
    if (this.#frames === undefined) return false;
    if (this.#frame === undefined) {
      const header = this.#frames.take(FRAME_HEADER_LENGTH);
      if (header === undefined) return false;
      this.#frame = decodeFrameHeader(header);
      this.lastFrameId = this.#frame.sequence;
    }
    const { storedLength, originalLength } = this.#frame;
    if (Math.max(storedLength, originalLength) > maxBytes + FRAME_ALLOWANCE)
      throw tooLarge("a compressed packet", maxBytes);
    const stored = this.#frames.take(storedLength);
    if (stored === undefined) return false;
    this.#stream.push(decodeFrameContent(this.#frame, stored, this.#compression));
    this.#frame = undefined;
    return true;
  }
}

function tooLarge(what: string, maxBytes: number): ConnectionError {
  return new ConnectionError({ reason: "limit", message: `${what} is larger than the limit of ${maxBytes} bytes` });
}
