/** Takes a dump's packets apart in bulk: the inverse of `frameEvents`, for a stream that arrives cut anywhere. */

import { ByteWriter, ProtocolError, viewOf } from "../../bytes.ts";
import { isEof, isError, MAX_PAYLOAD, PACKET_HEADER_LENGTH } from "../../wire/index.ts";
import { EventFlag, EventType, eventFlags, eventLengthIn, eventLogPos, eventType, HEADER_LENGTH } from "../event.ts";
import { ACK_REQUESTED, prefixLength, SEMISYNC_MARKER } from "./semisync.ts";

/**
 * `events`: a run of them as they stand in the file. `control`: a format description, or one event that the sender made
 * up. `end`: the payload of an EOF or error packet. `bytes` is valid until the next `push`.
 */
export interface DumpItem {
  readonly kind: "events" | "control" | "end";
  readonly bytes: Buffer;
  readonly ackRequested: boolean;
}

const INITIAL_CAPACITY = 64 << 10;

/** A buffer that grew past this for a large event is not kept. */
const KEPT_CAPACITY = 16 << 20;

const isControl = (bytes: Buffer, at: number): boolean => {
  switch (eventType(bytes, at)) {
    case EventType.FormatDescription:
    case EventType.Heartbeat:
    case EventType.HeartbeatV2:
      return true;
    case EventType.StartEncryption:
      return eventLogPos(bytes, at) === 0;
    case EventType.Rotate:
    case EventType.GtidList:
      return (eventFlags(bytes, at) & EventFlag.artificial) !== 0;
    default:
      return false;
  }
};

const packetLength = (view: DataView, at: number): number => view.getUint32(at, true) & MAX_PAYLOAD;

/** Sequence ids are not checked: semi-sync sources restart them in ways that differ by version. */
export class DumpParser {
  private input = new ByteWriter(INITIAL_CAPACITY);
  private view = viewOf(this.input.buffer);
  private offset = 0;
  private readonly prefix: number;

  constructor(
    private readonly semisync: boolean,
    private readonly maxEventLength: number,
  ) {
    this.prefix = prefixLength(semisync);
  }

  push(buffers: ReadonlyArray<Buffer>): void {
    const { buffer, length } = this.input;
    if (this.offset > 0) {
      if (buffer.length > KEPT_CAPACITY) this.input = new ByteWriter(INITIAL_CAPACITY);
      this.input.length = 0;
      if (length > this.offset) this.input.bytes(buffer.subarray(this.offset, length));
      this.offset = 0;
    }
    for (const bytes of buffers) this.input.bytes(bytes);
    if (this.input.buffer !== buffer) this.view = viewOf(this.input.buffer);
  }

  /** Undefined until more is pushed. Throws a `ProtocolError`, but only once all before the fault has been returned. */
  next(): DumpItem | undefined {
    const { buffer } = this.input;
    const start = this.offset;
    let out = start;
    let ackRequested = false;
    for (let size = this.wholePayload(); size >= 0; size = this.wholePayload()) {
      const payload = this.offset + PACKET_HEADER_LENGTH;
      const at = payload + this.prefix;
      const isEvent = this.holdsEvent(payload, size);
      const control = isEvent && isControl(buffer, at);
      if (out > start && (control || !isEvent)) break;
      if (!isEvent) return this.end(buffer.subarray(payload, payload + size));
      ackRequested ||= this.semisync && ((buffer[payload + 2] as number) & ACK_REQUESTED) !== 0;

      // The events are closed up in place, over their packet headers.
      for (let lead = this.prefix, length = MAX_PAYLOAD; length === MAX_PAYLOAD; lead = 0) {
        length = packetLength(this.view, this.offset);
        const from = this.offset + PACKET_HEADER_LENGTH;
        buffer.copyWithin(out, from + lead, from + length);
        out += length - lead;
        this.offset = from + length;
      }
      if (control) return { kind: "control", bytes: buffer.subarray(start, out), ackRequested };
    }
    if (out > start) return { kind: "events", bytes: buffer.subarray(start, out), ackRequested };
    if (this.input.length - this.offset > this.maxEventLength + MAX_PAYLOAD) throw this.tooLarge();
    return undefined;
  }

  /** The length of the payload at `offset`, joined; -1 if it has not all arrived. */
  private wholePayload(): number {
    const { length: available } = this.input;
    let size = 0;
    for (let at = this.offset; at + PACKET_HEADER_LENGTH <= available; ) {
      const length = packetLength(this.view, at);
      at += PACKET_HEADER_LENGTH + length;
      size += length;
      if (length < MAX_PAYLOAD) return at <= available ? size : -1;
    }
    return -1;
  }

  private holdsEvent(payload: number, size: number): boolean {
    const { buffer } = this.input;
    const length = size - this.prefix;
    return (
      length >= HEADER_LENGTH &&
      length <= this.maxEventLength &&
      buffer[payload] === 0 &&
      (!this.semisync || buffer[payload + 1] === SEMISYNC_MARKER) &&
      eventLengthIn(this.view, payload + this.prefix) === length
    );
  }

  private end(payload: Buffer): DumpItem {
    if (isEof(payload) || isError(payload)) return { kind: "end", bytes: payload, ackRequested: false };
    if (payload.length - this.prefix > this.maxEventLength) throw this.tooLarge();
    const expected = this.semisync ? "an event with the semi-sync header" : "an event";
    throw new ProtocolError(`a packet of ${payload.length} bytes is not ${expected}`);
  }

  private tooLarge(): ProtocolError {
    return new ProtocolError(`an event is larger than the limit of ${this.maxEventLength} bytes`);
  }
}
