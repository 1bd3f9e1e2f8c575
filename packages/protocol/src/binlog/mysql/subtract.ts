/** The difference of two MySQL GTID sets. */

import type { GtidState } from "../flavour.ts";
import { MysqlSet } from "./set.ts";

/** The transactions of `set` that `removed` lacks. */
export const subtractGtidSet = (set: GtidState, removed: GtidState): GtidState => {
  const difference = new MysqlSet();
  const holesByStream = new Map(MysqlSet.from(removed).entries());
  for (const [stream, intervals] of MysqlSet.from(set).entries()) {
    const holes = holesByStream.get(stream) ?? [];
    let next = 0;
    for (let { start, end } of intervals) {
      for (let hole = holes[next]; hole !== undefined && hole.start < end; hole = holes[++next]) {
        if (hole.start > start) difference.addInterval(stream, { start, end: hole.start });
        if (hole.end > start) start = hole.end;
        // This hole may reach into the next interval.
        if (start >= end) break;
      }
      if (start < end) difference.addInterval(stream, { start, end });
    }
  }
  return difference;
};

/** A MySQL replica's GTIDs under one server's UUID that `held` lacks, as text. Undefined if there are none. */
export const gtidsBeyond = (position: GtidState, held: GtidState, uuid: string): string | undefined =>
  held.containsAll(position)
    ? undefined
    : subtractGtidSet(position, held)
        .toString()
        .split(",\n")
        .find((part) => part.startsWith(`${uuid}:`));
