/**
 * MySQL's replicas refuse to prepare an empty XA transaction. So one with nothing left becomes a plain empty
 * transaction, and so must its XA COMMIT or XA ROLLBACK, however much later that comes. Each of the two carries a note,
 * which replicas ignore, and from which a feed learns this again after a restart.
 */

import { EventFlag, EventType, eventBody, eventLength, eventType, HeaderOffset } from "@binrelay/protocol/binlog";
import type { Output } from "./output.ts";
import type { SourceEvent } from "./source-event.ts";

/** The ids of those whose end is still to come, as the servers write them. */
export type EmptiedXa = Set<string>;

export interface XaStatement {
  /** False for the XA END before a prepare. */
  readonly completes: boolean;
  readonly id: string;
}

export const xaStatement = (sql: Buffer): XaStatement | undefined => {
  const [, verb, id] = /^XA (END|COMMIT|ROLLBACK) (.+)$/.exec(sql.toString("latin1")) ?? [];
  return id === undefined ? undefined : { completes: verb !== "END", id };
};

const OPENED = "+";
const COMPLETED = "-";

const apply = (emptied: EmptiedXa, note: string): unknown =>
  note.startsWith(OPENED) ? emptied.add(note.slice(1)) : emptied.delete(note.slice(1));

export const addNote = (
  output: Output,
  like: SourceEvent,
  emptied: EmptiedXa,
  { completes, id }: XaStatement,
): void => {
  const note = (completes ? COMPLETED : OPENED) + id;
  const offset = output.add(like, { type: EventType.Ignorable, body: Buffer.from(note, "latin1") });
  output.setBit(offset, HeaderOffset.flags, EventFlag.ignorable, true);
  apply(emptied, note);
};

/** Brings `emptied` up to date with whole events of a feed. */
export const replayXaNotes = (emptied: EmptiedXa, events: Buffer, checksummed: boolean): void => {
  for (let at = 0; at < events.length; at += eventLength(events, at)) {
    if (eventType(events, at) === EventType.Ignorable)
      apply(emptied, eventBody(events, at, checksummed).toString("latin1"));
  }
};
