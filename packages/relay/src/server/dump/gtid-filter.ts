/** Leaves out of a GTID dump the transactions that the replica has, and those that a timeline repeats. */

import { ProtocolError } from "@binrelay/protocol";
import {
  EventType,
  eventLength,
  eventType,
  type GtidCursor,
  type GtidState,
  Step,
  TransactionTracker,
} from "@binrelay/protocol/binlog";
import { type Chunk, isRepeat, type Mark } from "../../log/index.ts";

/** Makes the event that moves the replica's position to `offset`. */
export type SkipNotice = (offset: number, gtids: GtidState, untilReached: boolean) => Buffer;

export class GtidFilter {
  /** Whether the replica has been sent a transaction. Until it has, it holds all up to the reader's position. */
  sentAny = false;
  readonly gtids: GtidState;
  /** Follows a transaction whose end matters: one that is left out, or the last before UNTIL. */
  private followed: { readonly tracker: TransactionTracker; readonly skipped: boolean } | undefined;
  private skippedLately = true;

  /** A client that names a file has not been sent the timeline before it, so that file's timeline repeats nothing. */
  private readonly namedTimeline: number | undefined;

  constructor(
    private readonly cursor: GtidCursor,
    start: Mark,
    isNamed: boolean,
  ) {
    this.namedTimeline = isNamed ? start.file.timeline.number : undefined;
    this.gtids = start.gtids.clone();
  }

  /** Whether the next chunk must go through `apply`, or is likely to. */
  get isSkipping(): boolean {
    return this.followed !== undefined || this.skippedLately;
  }

  /** Whether the replica holds all that was left out, so that its acknowledgements cover that too. */
  get certain(): boolean {
    return this.cursor.certain;
  }

  /** Whether the dump has reached the replica's UNTIL position. */
  get finished(): boolean {
    return this.cursor.finished && this.followed === undefined;
  }

  /** Whether a chunk in which `gtids` begin is sent whole, in which case it counts as sent. */
  takesWhole(gtids: GtidState | undefined): boolean {
    if (gtids === undefined || this.cursor.concerns(gtids)) return false;
    this.sentAny ||= !gtids.isEmpty;
    return true;
  }

  /** The events to send, and how much of the chunk they account for. Throws a `ProtocolError` to end the dump. */
  apply({ file, offset, head, bytes }: Chunk, notice: SkipNotice): { events: Buffer; length: number } {
    const parts: Array<Buffer> = [];
    let run = { from: 0, skipped: false };
    const endRun = (at: number): void => {
      if (at > run.from)
        parts.push(run.skipped ? notice(offset + at, this.gtids, false) : bytes.subarray(run.from, at));
    };

    this.skippedLately = false;
    let at = 0;
    for (; at < bytes.length && !this.finished; at += eventLength(bytes, at)) {
      if (eventType(bytes, at) === EventType.AnonymousGtid) {
        throw new ProtocolError(`the transaction at ${file.name}:${offset + at} has no GTID; replicate by position`);
      }
      const gtid = head.flavour.readGtid(bytes, at);
      const repeated =
        gtid !== undefined &&
        file.timeline.number !== this.namedTimeline &&
        isRepeat({ file, offset: offset + at }, gtid);
      const skipped = gtid === undefined ? this.followed?.skipped === true : repeated || this.cursor.skips(gtid);
      if (skipped !== run.skipped) {
        endRun(at);
        run = { from: at, skipped };
      }
      if (gtid !== undefined) {
        if (!repeated) this.gtids.add(gtid);
        if (skipped || this.cursor.finished) this.followed = { tracker: new TransactionTracker(head.format), skipped };
        this.sentAny ||= !skipped;
      }
      this.skippedLately ||= skipped;
      if (this.followed?.tracker.step(bytes, at) === Step.ends) this.followed = undefined;
    }
    endRun(at);
    return { events: parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts), length: at };
  }
}
