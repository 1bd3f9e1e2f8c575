/** How each flavour opens a transaction in a feed, and what stands for one that has nothing left in it. */

import { EventType, eventType, isStandalone } from "@binrelay/protocol/binlog";
import {
  decodeMariadbGtid,
  ENDS_ALTER,
  type EventContent,
  ExtraGtidFlag,
  encodeMariadbGtid,
  encodeQuery,
  type MariadbGtidEvent,
  MariadbGtidFlag,
} from "@binrelay/protocol/events";
import type { FeedBuffer } from "./feed-buffer.ts";
import { type SourceEvent, wholeEvent } from "./source-event.ts";

export const isMysqlGtid = ({ bytes, at }: SourceEvent): boolean => {
  const type = eventType(bytes, at);
  return type === EventType.Gtid || type === EventType.AnonymousGtid || type === EventType.TaggedGtid;
};

export const isMysqlXid = ({ bytes, at, format }: SourceEvent): boolean =>
  format.flavour === "mysql" && eventType(bytes, at) === EventType.Xid;

const isMariadbGtid = ({ bytes, at }: SourceEvent): boolean => eventType(bytes, at) === EventType.MariadbGtid;

const withoutAlterPhase = (event: SourceEvent): MariadbGtidEvent => {
  const gtid = decodeMariadbGtid(wholeEvent(event), event.format);
  return { ...gtid, extraFlags: gtid.extraFlags & ~(ExtraGtidFlag.startAlter | ENDS_ALTER), alterStart: undefined };
};

const bare = (sql: string): EventContent =>
  encodeQuery({ threadId: 0, executionSeconds: 0, errorCode: 0, status: [], database: "", sql: Buffer.from(sql) });

const CONTROLS = { BEGIN: bare("BEGIN"), COMMIT: bare("COMMIT") };

/** Adds a Query of the feed's own, under the header of `like`. */
export const addControl = (output: FeedBuffer, like: SourceEvent, sql: keyof typeof CONTROLS): void => {
  output.add(like, CONTROLS[sql]);
};

/** Adds the GTID event of the transaction that starts with `first`, if it has one. */
export const addOpening = (output: FeedBuffer, first: SourceEvent): void => {
  if (isMariadbGtid(first)) {
    output.add(first, isStandalone(first.bytes, first.at) ? encodeMariadbGtid(withoutAlterPhase(first)) : undefined);
  } else if (isMysqlGtid(first)) {
    output.add(first);
  }
};

const NOT_PLAIN =
  MariadbGtidFlag.standalone | MariadbGtidFlag.ddl | MariadbGtidFlag.preparedXa | MariadbGtidFlag.completedXa;

/** Opens the transaction as a plain one, which a COMMIT must end, whatever kind it was in the source. */
export const addPlainOpening = (output: FeedBuffer, first: SourceEvent): void => {
  if (isMariadbGtid(first)) {
    const gtid = withoutAlterPhase(first);
    const flags = (gtid.flags & ~NOT_PLAIN) | MariadbGtidFlag.transactional;
    output.add(first, encodeMariadbGtid({ ...gtid, flags, xid: undefined }));
  } else {
    addOpening(output, first);
    addControl(output, first, "BEGIN");
  }
};
