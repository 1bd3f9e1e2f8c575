/** The MySQL flavour. */

import { ByteReader, ProtocolError } from "../../bytes.ts";
import { DumpFlag, heartbeatV1, heartbeatV2, type StreamPoint } from "../control.ts";
import { EventType, eventLength, eventServerId, eventType, HEADER_LENGTH } from "../event.ts";
import type { Flavour, Gtid, GtidCursor, GtidState } from "../flavour.ts";
import { MysqlSet } from "./set.ts";
import { decodeSet, encodeSet, parseSet, streamOf, UUID_LENGTH } from "./set-codec.ts";
import { TaggedBody, TaggedField } from "./tagged.ts";

export { streamOf, UUID_LENGTH } from "./set-codec.ts";
export { gtidsBeyond, subtractGtidSet } from "./subtract.ts";
export { TaggedBody, TaggedField } from "./tagged.ts";
export { writeVarint } from "./varint.ts";

/** Nearly every GTID has the UUID of the one before, and formatting it costs more than the rest of the event. */
let recent = { uuid: Buffer.alloc(UUID_LENGTH), stream: streamOf(Buffer.alloc(UUID_LENGTH), "") };

const streamAt = (bytes: Buffer, at: number): string => {
  let same = 0;
  while (same < UUID_LENGTH && bytes[at + same] === recent.uuid[same]) same++;
  if (same < UUID_LENGTH) {
    const uuid = Buffer.from(bytes.subarray(at, at + UUID_LENGTH));
    recent = { uuid, stream: streamOf(uuid, "") };
  }
  return recent.stream;
};

const readTagged = (reader: ByteReader, serverId: number): Gtid => {
  const body = new TaggedBody(reader, TaggedField.tag);
  const misplaced = [...body.spans.keys()].findIndex((id, index) => id !== index);
  if (misplaced >= 0) throw new ProtocolError(`a tagged GTID event lacks field ${misplaced}`);
  return { stream: streamOf(body.uuid(), body.tag()), serverId, sequence: body.signed(TaggedField.sequence) };
};

const readGtid = (bytes: Buffer, at: number): Gtid | undefined => {
  const type = eventType(bytes, at);
  if (type !== EventType.Gtid && type !== EventType.TaggedGtid) return undefined;
  const reader = new ByteReader(bytes, at + HEADER_LENGTH, at + eventLength(bytes, at));
  const serverId = eventServerId(bytes, at);
  if (type === EventType.TaggedGtid) return readTagged(reader, serverId);
  reader.u8();
  return { stream: streamAt(bytes, reader.skip(UUID_LENGTH)), serverId, sequence: reader.u64() };
};

const heartbeat = (point: StreamPoint, flags: number): Buffer =>
  flags & DumpFlag.heartbeatV2 ? heartbeatV2(point) : heartbeatV1(point);

export const mysql: Flavour = {
  name: "mysql",
  parseGtids: parseSet,
  formatGtid: (gtid: Gtid): string => `${gtid.stream}:${gtid.sequence}`,
  readGtid,
  gtidListType: EventType.PreviousGtids,
  decodeGtidList: decodeSet,
  encodeGtidList: encodeSet,
  hasPassed: (position: GtidState, state: GtidState): boolean => position.containsAll(state),
  // A set names every transaction, so one that the log lacks may always be still to come.
  divergence: (): undefined => undefined,
  cursor: (position: GtidState): GtidCursor => ({
    skips: (gtid: Gtid): boolean => position.contains(gtid),
    concerns: (gtids: GtidState): boolean => MysqlSet.from(position).intersects(gtids),
    finished: false,
    certain: true,
  }),
  stateVariable: "gtid_executed",
  purgedVariable: "gtid_purged",
  requestFrom: (position: GtidState): ReturnType<Flavour["requestFrom"]> => ({
    statements: [],
    gtidSet: encodeSet(position),
  }),
  frameIdAfterAckRequest: 0,
  heartbeat,
  skipNotice: heartbeat,
  dialect: (): undefined => undefined,
};
