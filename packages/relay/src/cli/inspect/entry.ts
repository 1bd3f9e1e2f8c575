/** An event as inspection shows it, before it becomes text or JSON. */

import { EventFlag } from "@binrelay/protocol/binlog";
import type { BinlogEvent } from "@binrelay/protocol/reader";
import type { Column, Row } from "@binrelay/protocol/rows";
import { eventName } from "./event-names.ts";

const HEADER_FLAGS = { ...EventFlag, relayLog: 0x40 };

/** Undefined fields are left out. */
export type Fields = Readonly<Record<string, string | number | bigint | boolean | null | Buffer | object | undefined>>;

export interface Details {
  readonly fields: Fields;
  /** Bytes if they are not text in the statement's character set. */
  readonly sql?: string | Buffer;
  /** The session state that came with a statement. */
  readonly session?: Fields;
  readonly columns?: readonly Column[];
  /** Their values have been decoded, so reading them cannot fail. */
  readonly rows?: readonly Row[];
}

export interface Entry extends Details {
  readonly file: string;
  readonly event: BinlogEvent;
  readonly gtid: string | undefined;
}

/** The names of the bits of `flags` that are set. */
export const flagNames = (flags: number, names: Readonly<Record<string, number>>): string[] =>
  Object.keys(names).filter((name) => flags & (names[name] ?? 0));

export interface Head {
  readonly file: string;
  readonly offset: number;
  readonly length: number;
  readonly inPayload: true | undefined;
  readonly time: string;
  readonly serverId: number;
  readonly type: string;
  readonly flags: readonly string[] | undefined;
  readonly gtid: string | undefined;
}

/** What every event has. */
export const headOf = ({ file, event, gtid }: Entry): Head => ({
  file,
  offset: event.offset,
  length: event.bytes.length,
  inPayload: event.inPayload || undefined,
  time: `${new Date(event.timestamp * 1000).toISOString().slice(0, 19)}Z`,
  serverId: event.serverId,
  type: eventName(event.type),
  flags: event.flags === 0 ? undefined : flagNames(event.flags, HEADER_FLAGS),
  gtid,
});
