/** Where transactions begin and end in a run of events. */

import { ProtocolError } from "../bytes.ts";
import { CHECKSUM_LENGTH } from "./checksum.ts";
import { EventType, eventLength, eventType, HEADER_LENGTH } from "./event.ts";
import type { Flavour, Gtid } from "./flavour.ts";
import { flavourOf } from "./flavours.ts";
import type { Format } from "./format.ts";
import { isStandalone, QueryOffset } from "./layout.ts";

/** An event's place. `whole` is a statement that is a transaction by itself, in a log without GTID events. */
export const Step = { outside: 0, begins: 1, inside: 2, ends: 3, whole: 4 } as const;
export type Step = (typeof Step)[keyof typeof Step];

/** `statement` ends with its first statement, unless that turns it into a `block`, which needs a commit. */
type Group = "none" | "statement" | "block";

/** Follows one file from a point between transactions. Throws a `ProtocolError` if one begins inside another. */
export class TransactionTracker {
  /** That of the transaction which is open or has just ended; undefined if it has none. */
  gtid: Gtid | undefined;
  private group: Group = "none";
  private readonly flavour: Flavour;
  private readonly trailer: number;
  private readonly queryHeaderLength: number;

  constructor(format: Format) {
    this.flavour = flavourOf(format.flavour);
    this.trailer = format.checksummed ? CHECKSUM_LENGTH : 0;
    this.queryHeaderLength = HEADER_LENGTH + (format.postHeaderLengths[EventType.Query - 1] ?? 0);
  }

  get open(): boolean {
    return this.group !== "none";
  }

  /** Takes the next event, which must be whole. */
  step(bytes: Buffer, at: number): Step {
    switch (eventType(bytes, at)) {
      case EventType.MariadbGtid:
        return this.begin(this.flavour.readGtid(bytes, at), isStandalone(bytes, at) ? "statement" : "block");
      case EventType.Gtid:
      case EventType.AnonymousGtid:
      case EventType.TaggedGtid:
        return this.begin(this.flavour.readGtid(bytes, at), "statement");
      case EventType.Query:
        return this.query(bytes, at);
      case EventType.QueryCompressed:
      case EventType.ExecuteLoadQuery:
        return this.group === "block" ? Step.inside : this.end();
      case EventType.Xid:
      case EventType.XaPrepare:
      case EventType.TransactionPayload:
        return this.end();
      case EventType.Incident:
        // MariaDB commits a block after its incident; MySQL does not.
        if (this.group === "block" && this.flavour.name === "mariadb") return Step.inside;
        return this.open ? this.end() : Step.outside;
      case EventType.Intvar:
      case EventType.Rand:
      case EventType.UserVar:
        return this.open ? Step.inside : this.begin(undefined, "statement");
      default:
        return this.open ? Step.inside : Step.outside;
    }
  }

  private begin(gtid: Gtid | undefined, group: Group): Step {
    if (this.open) throw new ProtocolError("a transaction begins before the one before it has ended");
    this.gtid = gtid;
    this.group = group;
    return Step.begins;
  }

  private end(): Step {
    if (!this.open) {
      this.gtid = undefined;
      return Step.whole;
    }
    this.group = "none";
    return Step.ends;
  }

  private query(bytes: Buffer, at: number): Step {
    const end = at + eventLength(bytes, at) - this.trailer;
    if (at + QueryOffset.status > end) throw new ProtocolError("a Query event is too short");
    const database = bytes[at + QueryOffset.databaseLength] as number;
    const text = at + this.queryHeaderLength + bytes.readUInt16LE(at + QueryOffset.statusLength) + database + 1;
    if (this.group === "block") {
      const closes =
        equals(bytes, text, end, "COMMIT") ||
        equals(bytes, text, end, "ROLLBACK") ||
        startsWith(bytes, text, end, "XA ROLLBACK ");
      return closes ? this.end() : Step.inside;
    }
    if (!equals(bytes, text, end, "BEGIN") && !startsWith(bytes, text, end, "XA START")) return this.end();
    if (!this.open) return this.begin(undefined, "block");
    this.group = "block";
    return Step.inside;
  }
}

const startsWith = (bytes: Buffer, from: number, to: number, word: string): boolean => {
  if (to - from < word.length) return false;
  for (let index = 0; index < word.length; index++) if (bytes[from + index] !== word.charCodeAt(index)) return false;
  return true;
};

const equals = (bytes: Buffer, from: number, to: number, word: string): boolean =>
  to - from === word.length && startsWith(bytes, from, to, word);
