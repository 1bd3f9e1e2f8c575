/** The feed's events on their way to its file. Until they are sealed, their log_pos and checksum are not right. */

import { ByteWriter } from "@binrelay/protocol";
import { CHECKSUM_LENGTH, eventLength, HEADER_LENGTH, HeaderOffset, writeChecksum } from "@binrelay/protocol/binlog";
import { type EventContent, moveEvent } from "@binrelay/protocol/events";
import { bodyEnd, type SourceEvent } from "./source-event.ts";

const CAPACITY = 512 * 1024;

/** A buffer that a large event made grow beyond this is let go. */
const MAX_IDLE_CAPACITY = 8 * 1024 * 1024;

/** Below this, a loop is quicker than a call that makes a view. */
const SHORT_COPY = 48;

/** Stands for the checksum of an event that was changed. A true one of this value is merely computed again. */
const STALE = 0;

const setU32 = (bytes: Buffer, at: number, value: number): void => {
  bytes[at] = value;
  bytes[at + 1] = value >>> 8;
  bytes[at + 2] = value >>> 16;
  bytes[at + 3] = value >>> 24;
};

/** All offsets are those of the feed's file. */
export class FeedBuffer {
  readonly #writer = new ByteWriter(CAPACITY);
  readonly #trailer: number;

  constructor(
    /** Where the bytes that are still here start. */
    public start: number,
    checksummed: boolean,
  ) {
    this.#trailer = checksummed ? CHECKSUM_LENGTH : 0;
  }

  get end(): number {
    return this.start + this.#writer.length;
  }

  /** Adds an event as it is, or with `content` under its header. Returns where it starts. */
  add(event: SourceEvent, content?: EventContent): number {
    if (content) return this.splice(event, 0, content.type, content.body);
    const length = eventLength(event.bytes, event.at);
    const at = this.#open(event, length, bodyEnd(event) - event.at + this.#trailer);
    if (!event.format.checksummed) this.#changed(at);
    return this.start + at;
  }

  /** Adds an event's header and the first `kept` bytes of its body, followed by `rest`. */
  splice(event: SourceEvent, kept: number, type: number, rest: Buffer): number {
    const copied = HEADER_LENGTH + kept;
    const at = this.#open(event, copied, copied + rest.length + this.#trailer);
    const { buffer } = this.#writer;
    buffer[at + HeaderOffset.type] = type;
    buffer.set(rest, at + copied);
    this.#changed(at);
    return this.start + at;
  }

  /** Sets or clears a bit in one byte of the event at `offset`. */
  setBit(offset: number, byte: number, bit: number, on: boolean): void {
    const { buffer } = this.#writer;
    const at = offset - this.start;
    const value = buffer[at + byte] as number;
    if (((value & bit) !== 0) === on) return;
    buffer[at + byte] = value ^ bit;
    this.#changed(at);
  }

  /** Forgets the events from `offset` on. */
  cut(offset: number): void {
    this.#writer.length = offset - this.start;
  }

  /** A view of the event at `offset`. */
  event(offset: number): Buffer {
    const { buffer } = this.#writer;
    const at = offset - this.start;
    return buffer.subarray(at, at + eventLength(buffer, at));
  }

  /** Gives the event at `offset` another body. Returns by how much the events after it have moved. */
  replaceBody(offset: number, body: Buffer): number {
    const writer = this.#writer;
    const at = offset - this.start;
    const before = eventLength(writer.buffer, at);
    const after = HEADER_LENGTH + body.length + this.#trailer;
    const { length } = writer;
    writer.reserve(after - before);
    if (after !== before) writer.buffer.copyWithin(at + after, at + before, length);
    setU32(writer.buffer, at + HeaderOffset.length, after);
    writer.buffer.set(body, at + HEADER_LENGTH);
    this.#changed(at);
    return after - before;
  }

  /** The finished events before `offset`: a view, valid until anything else is called. */
  seal(offset: number): Buffer {
    const { buffer } = this.#writer;
    const size = offset - this.start;
    for (let at = 0; at < size; ) {
      const end = at + eventLength(buffer, at);
      const logPos = (this.start + end) >>> 0;
      if (this.#trailer > 0 && buffer.readInt32LE(end - CHECKSUM_LENGTH) !== STALE) {
        moveEvent(buffer, at, end, logPos);
      } else {
        setU32(buffer, at + HeaderOffset.logPos, logPos);
        if (this.#trailer > 0) writeChecksum(buffer, at, end);
      }
      at = end;
    }
    return buffer.subarray(0, size);
  }

  /** Forgets the first `size` bytes, once they are stored. */
  release(size: number): void {
    const writer = this.#writer;
    const { buffer, length } = writer;
    if (buffer.length > MAX_IDLE_CAPACITY && length - size <= CAPACITY) writer.buffer = Buffer.allocUnsafe(CAPACITY);
    buffer.copy(writer.buffer, 0, size, length);
    writer.length -= size;
    this.start += size;
  }

  #changed(at: number): void {
    const { buffer } = this.#writer;
    if (this.#trailer > 0) setU32(buffer, at + eventLength(buffer, at) - CHECKSUM_LENGTH, STALE);
  }

  /** Makes room for an event of `length` bytes, of which the first `copied` are those of the source's. */
  #open({ bytes, at: from }: SourceEvent, copied: number, length: number): number {
    const at = this.#writer.reserve(length);
    const { buffer } = this.#writer;
    if (copied > SHORT_COPY) buffer.set(new Uint8Array(bytes.buffer, bytes.byteOffset + from, copied), at);
    else for (let index = 0; index < copied; index++) buffer[at + index] = bytes[from + index] as number;
    setU32(buffer, at + HeaderOffset.length, length);
    return at;
  }
}
