/** The events that open and close a feed's file. */

import {
  CHECKSUM_LENGTH,
  EventType,
  encodeEvent,
  encodeRotate,
  eventTimestamp,
  FIRST_EVENT_OFFSET,
  type Format,
  flavourOf,
  type GtidState,
  HEADER_LENGTH,
  withoutInUseFlag,
} from "@binrelay/protocol/binlog";
import type { EventContent } from "@binrelay/protocol/events";

/** What a feed's file takes over from the source file that it is made of. */
interface FileOrigin {
  readonly format: Format;
  readonly formatEvent: Buffer;
  /** For the events that the feed makes up. */
  readonly serverId: number;
}

const encodeAt = (
  { format, serverId }: FileOrigin,
  offset: number,
  timestamp: number,
  content: EventContent,
): Buffer => {
  const logPos = offset + HEADER_LENGTH + content.body.length + (format.checksummed ? CHECKSUM_LENGTH : 0);
  return encodeEvent({ type: content.type, serverId, timestamp, logPos }, content.body, format.checksummed);
};

/** What follows the magic bytes: the format description, and the GTIDs before the file. */
export const encodeFileHead = (origin: FileOrigin, gtids: GtidState): Buffer => {
  const { format, formatEvent } = origin;
  const flavour = flavourOf(format.flavour);
  const list = { type: flavour.gtidListType, body: flavour.encodeGtidList(gtids) };
  const offset = FIRST_EVENT_OFFSET + formatEvent.length;
  return Buffer.concat([withoutInUseFlag(formatEvent), encodeAt(origin, offset, eventTimestamp(formatEvent), list)]);
};

/** The Rotate at `offset` that names the next file. */
export const encodeFileEnd = (origin: FileOrigin, offset: number, timestamp: number, next: string): Buffer =>
  encodeAt(origin, offset, timestamp, {
    type: EventType.Rotate,
    body: encodeRotate({ file: next, offset: FIRST_EVENT_OFFSET }),
  });
