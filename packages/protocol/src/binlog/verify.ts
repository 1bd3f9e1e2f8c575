/** Finds how much of a run of bytes is whole, intact events. */

import { viewOf } from "../bytes.ts";
import { CHECKSUM_LENGTH, hasValidChecksum, runIsValid, toggleChecksum } from "./checksum.ts";
import { EventType, eventLength, eventLengthIn, eventType, HEADER_LENGTH, MAX_EVENT_LENGTH } from "./event.ts";
import { withoutInUseFlag } from "./format.ts";

interface Verified {
  /** How many bytes are whole events with the right checksum. */
  readonly length: number;
  /** What is wrong with the event after them; undefined if there is none, or it is merely cut short. */
  readonly fault: string | undefined;
}

const toggleAll = (view: DataView, length: number): void => {
  for (let at = 0; at < length; ) {
    at += eventLengthIn(view, at);
    toggleChecksum(view, at);
  }
};

const isIntact = (event: Buffer): boolean =>
  hasValidChecksum(eventType(event) === EventType.FormatDescription ? withoutInUseFlag(event) : event, 0, event.length);

/** Looks at the events that start before `limit`. `bytes` is changed during the call, and then restored. */
export const verifyEvents = (bytes: Buffer, checksummed: boolean, limit: number = bytes.length): Verified => {
  const shortest = HEADER_LENGTH + (checksummed ? CHECKSUM_LENGTH : 0);
  const view = viewOf(bytes);
  const available = bytes.length;
  let length = 0;
  let fault: string | undefined;
  while (length < limit && length + HEADER_LENGTH <= available) {
    const size = eventLengthIn(view, length);
    if (size < shortest || size > MAX_EVENT_LENGTH) {
      fault = `an event claims to be ${size} bytes long`;
      break;
    }
    if (length + size > available) break;
    length += size;
    if (checksummed) toggleChecksum(view, length);
  }
  if (!checksummed) return { length, fault };
  const valid = runIsValid(bytes.subarray(0, length));
  toggleAll(view, length);
  for (let at = 0; !valid && at < length; at += eventLength(bytes, at)) {
    if (!isIntact(bytes.subarray(at, at + eventLength(bytes, at)))) {
      return { length: at, fault: "an event's checksum is wrong" };
    }
  }
  return { length, fault };
};
