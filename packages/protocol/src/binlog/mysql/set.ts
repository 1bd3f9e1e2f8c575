/** A MySQL GTID set: intervals of transaction numbers, by server UUID and tag. */

import { ProtocolError } from "../../bytes.ts";
import type { Gtid, GtidState } from "../flavour.ts";

/** `end` is exclusive, as on the wire. */
export interface Interval {
  readonly start: bigint;
  readonly end: bigint;
}

/** The index of the first interval that ends at or after `number`. */
const firstReaching = (intervals: ReadonlyArray<Interval>, number: bigint): number => {
  let low = 0;
  for (let high = intervals.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if ((intervals[middle] as Interval).end < number) low = middle + 1;
    else high = middle;
  }
  return low;
};

const formatInterval = ({ start, end }: Interval): string => (end - start === 1n ? `${start}` : `${start}-${end - 1n}`);

export class MysqlSet implements GtidState {
  readonly flavour = "mysql";
  /** Sorted, and never touching one another. */
  private readonly streams = new Map<string, Array<Interval>>();

  static from(state: GtidState): MysqlSet {
    if (state instanceof MysqlSet) return state;
    throw new ProtocolError("MariaDB's GTIDs cannot be compared with MySQL's");
  }

  get isEmpty(): boolean {
    return this.streams.size === 0;
  }

  addInterval(stream: string, { start, end }: Interval): void {
    const intervals = this.streams.get(stream);
    if (intervals === undefined) {
      this.streams.set(stream, [{ start, end }]);
      return;
    }
    const first = firstReaching(intervals, start);
    let after = first;
    for (let next = intervals[after]; next !== undefined && next.start <= end; next = intervals[++after]) {
      if (next.start < start) start = next.start;
      if (next.end > end) end = next.end;
    }
    if (after === first + 1) intervals[first] = { start, end };
    else intervals.splice(first, after - first, { start, end });
  }

  add({ stream, sequence }: Gtid): void {
    this.addInterval(stream, { start: sequence, end: sequence + 1n });
  }

  /** In the server's order: by UUID, the untagged numbers first. */
  entries(): Array<[stream: string, intervals: ReadonlyArray<Interval>]> {
    return [...this.streams].sort(([a], [b]) => (a < b ? -1 : 1));
  }

  contains({ stream, sequence }: Gtid): boolean {
    const found = this.firstEndingAfter(stream, sequence);
    return found !== undefined && found.start <= sequence;
  }

  containsAll(other: GtidState): boolean {
    return !this.someOf(other, (theirs, ours) => !(ours && ours.start <= theirs.start && ours.end >= theirs.end));
  }

  intersects(other: GtidState): boolean {
    return this.someOf(other, (theirs, ours) => ours !== undefined && ours.start < theirs.end);
  }

  repeats(gtid: Gtid): boolean {
    return this.contains(gtid);
  }

  extendedBy(later: GtidState): GtidState {
    const union = this.clone();
    for (const [stream, intervals] of MysqlSet.from(later).streams) {
      for (const interval of intervals) union.addInterval(stream, interval);
    }
    return union;
  }

  carriedInto(listed: GtidState): GtidState {
    return listed;
  }

  lastOfEach(): ReadonlyArray<Gtid> {
    return this.entries().flatMap(([stream, intervals]) =>
      intervals.slice(-1).map(({ end }) => ({ stream, serverId: 0, sequence: end - 1n })),
    );
  }

  clone(): MysqlSet {
    const copy = new MysqlSet();
    for (const [stream, intervals] of this.streams) copy.streams.set(stream, intervals.slice());
    return copy;
  }

  position(): string {
    return this.toString();
  }

  toString(): string {
    const byUuid = new Map<string, Array<string>>();
    for (const [stream, intervals] of this.entries()) {
      const [uuid = "", ...tag] = stream.split(":");
      byUuid.set(uuid, (byUuid.get(uuid) ?? [uuid]).concat(tag, intervals.map(formatInterval)));
    }
    return [...byUuid.values()].map((parts) => parts.join(":")).join(",\n");
  }

  private firstEndingAfter(stream: string, number: bigint): Interval | undefined {
    const intervals = this.streams.get(stream);
    return intervals?.[firstReaching(intervals, number + 1n)];
  }

  /** Tests each interval of `other` against the first of ours that could overlap it. */
  private someOf(other: GtidState, test: (theirs: Interval, ours: Interval | undefined) => boolean): boolean {
    for (const [stream, intervals] of MysqlSet.from(other).streams) {
      if (intervals.some((theirs) => test(theirs, this.firstEndingAfter(stream, theirs.start)))) return true;
    }
    return false;
  }
}
