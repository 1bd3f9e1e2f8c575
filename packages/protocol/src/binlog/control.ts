/** The events that steer a dump: Rotate and the heartbeats. */

import { ByteReader, ByteWriter } from "../bytes.ts";
import { EventFlag, EventType, encodeEvent } from "./event.ts";

export const DumpFlag = {
  /** End with EOF instead of waiting for more. */
  nonBlocking: 0x01,
  /** MariaDB's meaning of 0x02. */
  annotateRows: 0x02,
  /** MySQL's meaning of 0x02. */
  heartbeatV2: 0x02,
} as const;

export interface Rotate {
  readonly file: string;
  readonly offset: number;
}

/** Where a dump stands, and what an event made up by its sender must look like there. */
export interface StreamPoint extends Rotate {
  readonly serverId: number;
  readonly checksummed: boolean;
}

/** The body of a Rotate event. */
export const encodeRotate = ({ file, offset }: Rotate): Buffer => new ByteWriter().u64(offset).bytes(file).finish();

export const decodeRotate = (body: Buffer): Rotate => {
  const reader = new ByteReader(body);
  return { offset: reader.size64(), file: reader.rest().toString() };
};

/** The Rotate, found in no file, with which a sender announces each file. */
export const fakeRotate = (point: StreamPoint): Buffer =>
  encodeEvent(
    { type: EventType.Rotate, serverId: point.serverId, flags: EventFlag.artificial },
    encodeRotate(point),
    point.checksummed,
  );

const encodeHeartbeat = (type: number, point: StreamPoint, logPos: number, body: Buffer): Buffer =>
  encodeEvent({ type, serverId: point.serverId, logPos }, body, point.checksummed);

export const heartbeatV1 = (point: StreamPoint): Buffer =>
  encodeHeartbeat(EventType.Heartbeat, point, point.offset, Buffer.from(point.file));

/** MariaDB's heartbeat for offsets past 4 GiB. */
export const longHeartbeat = (point: StreamPoint): Buffer =>
  encodeHeartbeat(EventType.Heartbeat, point, 0, encodeRotate(point));

const HeartbeatField = { end: 0, file: 1, offset: 2 } as const;

export const heartbeatV2 = (point: StreamPoint): Buffer => {
  const body = new ByteWriter()
    .lenenc(HeartbeatField.file)
    .lenencBytes(point.file)
    .lenenc(HeartbeatField.offset)
    .lenencBytes(new ByteWriter().lenenc(point.offset).finish())
    .lenenc(HeartbeatField.end);
  return encodeHeartbeat(EventType.HeartbeatV2, point, point.offset, body.finish());
};
