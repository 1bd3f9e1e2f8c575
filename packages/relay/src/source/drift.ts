/**
 * After RESET MASTER, a dump that was already open can wait at the end of the deleted file for ever, sending heartbeats.
 * The source's GTIDs and its position show that: they go back, or they move on and nothing arrives.
 */

import { filesBetween, type GtidState, type Rotate } from "@binrelay/protocol/binlog";

export class DriftWatch {
  /** A reading after `settled`, and when it was made. */
  private awaited: { readonly gtids: GtidState; readonly readAt: number } | undefined;

  /** `settled` is the last reading that the mirror has accounted for, or need not. */
  constructor(private settled: GtidState | undefined) {}

  /**
   * Takes the source's GTIDs as just read, what the mirror holds, and the time up to which the dump claims to have sent
   * everything. Says why the dump cannot be trusted, if it cannot.
   */
  observe(gtids: GtidState, held: GtidState, levelAt: number): string | undefined {
    const { settled = gtids, awaited } = this;
    this.settled = settled;
    if (!gtids.containsAll(awaited?.gtids ?? settled)) return "its GTIDs have gone back, as after a reset";
    if (awaited !== undefined) {
      const hasArrived = held.extendedBy(settled).containsAll(awaited.gtids);
      if (!hasArrived)
        return levelAt > awaited.readAt ? "it has GTIDs that it does not send, as after a reset" : undefined;
      this.settled = awaited.gtids;
    }
    this.awaited = { gtids, readAt: performance.now() };
    return undefined;
  }
}

const reaches = (a: Rotate, b: Rotate): boolean => (filesBetween(b.file, a.file) || a.offset - b.offset) >= 0;

/** For a source without GTIDs, or one whose GTIDs were put back after the reset. */
export class PositionWatch {
  private awaited: { readonly end: Rotate; readonly readAt: number } | undefined;

  /** As `DriftWatch.observe`. `stored` is the mirror's end from before the source's was read. */
  observe(end: Rotate, stored: Rotate, levelAt: number): string | undefined {
    const { awaited } = this;
    if (!reaches(end, stored)) return "its binlog ends before the mirror does, as after a reset";
    if (awaited !== undefined && !reaches(stored, awaited.end)) {
      return levelAt > awaited.readAt ? "it has events that it does not send, as after a reset" : undefined;
    }
    this.awaited = { end, readAt: performance.now() };
    return undefined;
  }
}
