/** An event of the source, left where it was read, and the transaction that it belongs to. */

import type { Decision, SourcePosition, Transaction } from "@binrelay/plugins/api";
import { CHECKSUM_LENGTH, eventLength, eventTimestamp, type Format, flavourOf } from "@binrelay/protocol/binlog";
import type { Orders } from "./orders.ts";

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

/** A write to the chain's state. Null removes the key. */
export type StateWrite = readonly [owner: string, key: string, json: string | null];

/** They wait in memory for the end of their transaction. */
const MAX_TRANSACTION_WRITES = 500_000;

export class SourceTransaction implements Transaction {
  readonly kind = "begin";
  /** Set only while a plugin is given the change that it halted at. */
  decision: Decision | undefined;
  /** Whether its end has gone to the writer, so that nothing can be added to it. */
  ended = false;
  #writes: Map<string, StateWrite> | undefined;

  constructor(
    /** Its GTID event, if it has one. */
    readonly first: SourceEvent,
    readonly file: string,
    readonly offset: number,
    /** The `index` that its first change has. */
    readonly firstIndex: number,
    readonly orders: Orders | undefined,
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

  decisionOn(stage: number | null, index: number): Decision | undefined {
    const ordinal = index - this.firstIndex;
    return this.orders?.decisions.find((each) => each.stage === stage && each.ordinal === ordinal)?.decision;
  }

  /** Notes a write to the chain's state, in place of any earlier one to that key. */
  write(write: StateWrite): void {
    this.#writes ??= new Map();
    if (this.#writes.set(`${write[0]}\0${write[1]}`, write).size > MAX_TRANSACTION_WRITES) {
      throw new Error(`one transaction may write at most ${MAX_TRANSACTION_WRITES} keys of the state`);
    }
  }

  /** Gives its writes, if it has any. */
  end(): StateWrite[] | undefined {
    this.ended = true;
    return this.#writes && [...this.#writes.values()];
  }

  toJSON(): Transaction {
    return { gtid: this.gtid, timestamp: this.timestamp, position: this.position, decision: this.decision };
  }
}
