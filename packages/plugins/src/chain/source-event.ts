/** An event of the source, left where it was read, and the transaction that it belongs to. */

import { CHECKSUM_LENGTH, eventLength, eventTimestamp, type Format, flavourOf } from "@binrelay/protocol/binlog";
import type { Decision, SourcePosition, Transaction } from "../api/index.ts";

/** Offsets instead of a view, because a view costs more than all else that most events need. */
export interface SourceEvent {
  readonly bytes: Buffer;
  readonly at: number;
  /** Inside a transaction payload, events have no checksum whatever the file says. */
  readonly format: Format;
}

export const wholeEvent = ({ bytes, at }: SourceEvent): Buffer => bytes.subarray(at, at + eventLength(bytes, at));

/** Whether `bytes` holds exactly `known` between `from` and `to`. Quicker than `Buffer.compare` for short runs. */
export const holds = (bytes: Buffer, from: number, to: number, known: Buffer): boolean => {
  const { length } = known;
  if (to - from !== length) return false;
  for (let index = 0; index < length; index++) if (bytes[from + index] !== known[index]) return false;
  return true;
};

export const bodyEnd = ({ bytes, at, format }: SourceEvent): number =>
  at + eventLength(bytes, at) - (format.checksummed ? CHECKSUM_LENGTH : 0);

/** `discard` empties the transaction without showing it to any plugin. */
export type Ruling = Decision | "discard";

export class SourceTransaction implements Transaction {
  readonly kind = "begin";

  constructor(
    /** Its GTID event, if it has one. */
    readonly first: SourceEvent,
    readonly file: string,
    readonly offset: number,
    readonly ruling: Ruling | undefined,
  ) {}

  get gtid(): string | undefined {
    const flavour = flavourOf(this.first.format.flavour);
    const gtid = flavour.readGtid(this.first.bytes, this.first.at);
    return gtid && flavour.formatGtid(gtid);
  }

  get timestamp(): number {
    return eventTimestamp(this.first.bytes, this.first.at);
  }

  get position(): SourcePosition {
    return { file: this.file, offset: this.offset };
  }

  get decision(): Decision | undefined {
    return this.ruling === "discard" ? "drop" : this.ruling;
  }

  toJSON(): Transaction {
    return { gtid: this.gtid, timestamp: this.timestamp, position: this.position, decision: this.decision };
  }
}
