/** Turns a run of events into the packets of a dump, in a form that many connections can share. */

import { viewOf } from "../../bytes.ts";
import { MAX_PAYLOAD, PACKET_HEADER_LENGTH } from "../../wire/index.ts";
import { EventFlag, EventType, eventFlags, eventLengthIn, eventType } from "../event.ts";
import { ACK_REQUESTED, prefixLength, SEMISYNC_MARKER } from "./semisync.ts";

export interface Framed {
  /** Packets whose sequence ids are not set: see `numberPackets`. */
  readonly bytes: Buffer;
  /** Where each packet's sequence id goes. */
  readonly ids: Uint32Array;
  /** Whether the last event asks for an acknowledgement, after which the next id is 1. No other event does. */
  readonly ackRequested: boolean;
  /** Whether the last event is a Rotate, which takes the replica to another file. */
  readonly rotates: boolean;
}

const SEQUENCE_OFFSET = 3;

/** After these a replica's position is not the end of the event, or is not its to vouch for. */
const NOT_ACKNOWLEDGED: ReadonlySet<number> = new Set([
  EventType.Rotate,
  EventType.Stop,
  EventType.FormatDescription,
  EventType.Heartbeat,
  EventType.HeartbeatV2,
]);

/** `keep` sees a copy of each event, which it may change in place, and says whether it is sent. */
export const frameEvents = (
  events: Buffer,
  semisync: boolean,
  keep?: (bytes: Buffer, at: number) => boolean,
  allocate: (length: number) => Buffer = Buffer.allocUnsafe,
): Framed => {
  const prefix = prefixLength(semisync);
  const size = events.length;
  let count = Math.floor(size / (MAX_PAYLOAD - prefix));
  for (let at = 0, source = viewOf(events); at < size; at += eventLengthIn(source, at)) count++;
  const room = count * (PACKET_HEADER_LENGTH + prefix);
  // One copy of it all and then moves within the buffer are far cheaper than a copy between buffers for each event.
  const bytes = allocate(room + size);
  const view = viewOf(bytes);
  bytes.set(events, room);
  const ids = new Uint32Array(count);

  let packets = 0;
  let out = 0;
  let last = -1;
  for (let at = room; at < room + size; ) {
    const end = at + eventLengthIn(view, at);
    if (keep !== undefined && !keep(bytes, at)) {
      at = end;
      continue;
    }
    last = out + PACKET_HEADER_LENGTH;
    for (let lead = prefix, length = MAX_PAYLOAD; length === MAX_PAYLOAD; lead = 0) {
      length = Math.min(lead + end - at, MAX_PAYLOAD);
      view.setUint32(out, length, true);
      ids[packets++] = out + SEQUENCE_OFFSET;
      out += PACKET_HEADER_LENGTH;
      bytes.copyWithin(out + lead, at, at + length - lead);
      at += length - lead;
      out += length;
    }
    bytes[last] = 0;
    if (semisync) {
      bytes[last + 1] = SEMISYNC_MARKER;
      bytes[last + 2] = 0;
    }
  }

  const ackRequested =
    semisync &&
    last >= 0 &&
    !NOT_ACKNOWLEDGED.has(eventType(bytes, last + prefix)) &&
    (eventFlags(bytes, last + prefix) & EventFlag.artificial) === 0;
  if (ackRequested) bytes[last + 2] = ACK_REQUESTED;
  const rotates = last >= 0 && eventType(bytes, last + prefix) === EventType.Rotate;
  return { bytes: bytes.subarray(0, out), ids: ids.subarray(0, packets), ackRequested, rotates };
};

/** Numbers the packets in `bytes`, which are `Framed.bytes` or a copy. */
export const numberPackets = (bytes: Buffer, ids: Uint32Array, first: number): void => {
  for (let index = 0; index < ids.length; index++) bytes[ids[index] as number] = first + index;
};
