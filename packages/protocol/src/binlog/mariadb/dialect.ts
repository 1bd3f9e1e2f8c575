/** What a MariaDB source does for a client that does not know, or does not want, some of its events. */

import { CHECKSUM_LENGTH, writeChecksum } from "../checksum.ts";
import { DumpFlag } from "../control.ts";
import { EventFlag, EventType, eventFlags, eventLength, eventType, HEADER_LENGTH, HeaderOffset } from "../event.ts";
import type { Dialect, DumpClient } from "../flavour.ts";
import { isStandalone, QueryOffset } from "../layout.ts";

const Capability = { annotateRows: 1, holes: 2, checkpoints: 3, gtids: 4 } as const;

/** Readers abandon the status variables at a code they do not know, which makes this one padding. */
const UNKNOWN_STATUS_CODE = 0xff;

/** A Query's fixed part and the NUL of an empty database name. */
const EMPTY_QUERY_LENGTH = QueryOffset.status + 1;

/** Turns an event into another type of the same length; `fill` gets the event without its checksum, body zeroed. */
const replace = (bytes: Buffer, at: number, checksummed: boolean, fill: (event: Buffer) => number): true => {
  const end = at + eventLength(bytes, at);
  const event = bytes.subarray(at, end - (checksummed ? CHECKSUM_LENGTH : 0)).fill(0, HEADER_LENGTH);
  event[HeaderOffset.type] = fill(event);
  event.writeUInt16LE((eventFlags(event) & ~EventFlag.threadSpecific) | EventFlag.suppressUse, HeaderOffset.flags);
  if (checksummed) writeChecksum(bytes, at, end);
  return true;
};

const fillBegin = (event: Buffer): number => {
  const padding = event.length - EMPTY_QUERY_LENGTH - "BEGIN".length;
  event.writeUInt16LE(padding, QueryOffset.statusLength);
  event.fill(UNKNOWN_STATUS_CODE, QueryOffset.status, QueryOffset.status + padding);
  event.write("BEGIN", EMPTY_QUERY_LENGTH + padding);
  return EventType.Query;
};

/** A comment, or where there is no room for one, a user variable set to NULL. */
const fillNothing = (event: Buffer): number => {
  if (event.length > EMPTY_QUERY_LENGTH) {
    event.fill(" ", EMPTY_QUERY_LENGTH).write(`# In place of an event of type ${eventType(event)}`, EMPTY_QUERY_LENGTH);
    return EventType.Query;
  }
  const name = HEADER_LENGTH + 4;
  event.writeUInt32LE(event.length - name - 1, HEADER_LENGTH);
  event.fill("!", name).writeUInt8(1, event.length - 1);
  return EventType.UserVar;
};

export const dialect = ({ flags, capability, skipReplication }: DumpClient): Dialect | undefined => {
  const annotated = (flags & DumpFlag.annotateRows) !== 0 || capability === Capability.annotateRows;
  if (annotated && capability >= Capability.gtids && !skipReplication) return undefined;

  const omit = (bytes: Buffer, at: number, checksummed: boolean): boolean =>
    capability < Capability.holes && replace(bytes, at, checksummed, fillNothing);

  return {
    key: `${annotated},${Math.min(capability, Capability.gtids)},${skipReplication}`,
    adapt: (bytes: Buffer, at: number, checksummed: boolean): boolean => {
      if (skipReplication && eventFlags(bytes, at) & EventFlag.skipReplication) return false;
      switch (eventType(bytes, at)) {
        case EventType.AnnotateRows:
          return annotated || omit(bytes, at, checksummed);
        case EventType.BinlogCheckpoint:
          return capability >= Capability.checkpoints || omit(bytes, at, checksummed);
        case EventType.GtidList:
          return capability >= Capability.gtids || omit(bytes, at, checksummed);
        case EventType.MariadbGtid:
          if (capability >= Capability.gtids) return true;
          return isStandalone(bytes, at) ? omit(bytes, at, checksummed) : replace(bytes, at, checksummed, fillBegin);
        default:
          return true;
      }
    },
  };
};
