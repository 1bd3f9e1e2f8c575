/** The way into an event's body, for decoders that are handed one whole event. */

import { ByteReader, ProtocolError } from "../../bytes.ts";
import { CHECKSUM_LENGTH, eventType, type Format, HEADER_LENGTH } from "../index.ts";

/** An event without its header and checksum. */
export interface EventContent {
  readonly type: number;
  readonly body: Buffer;
}

/** A reader from the end of the header to the start of the checksum. */
export const readBody = (event: Buffer, format: Format): ByteReader => {
  const end = event.length - (format.checksummed ? CHECKSUM_LENGTH : 0);
  if (end < HEADER_LENGTH) throw new ProtocolError(`an event of ${event.length} bytes is too short for its header`);
  return new ByteReader(event, HEADER_LENGTH, end);
};

/** Checks that the file gives this event's type the post-header that its decoder reads. */
export const expectPostHeader = (event: Buffer, format: Format, length: number): void => {
  const stated = format.postHeaderLengths[eventType(event) - 1];
  if (stated !== length) {
    throw new ProtocolError(`events of type ${eventType(event)} have a post-header of ${stated} bytes, not ${length}`);
  }
};
