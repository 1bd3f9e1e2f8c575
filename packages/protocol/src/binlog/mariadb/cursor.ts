/**
 * Where a MariaDB replica stands in a log. Its position names one GTID a domain, and means all that the log has before
 * that GTID: sequence numbers of different servers need not be in order.
 */

import { ProtocolError } from "../../bytes.ts";
import type { CursorOptions, Gtid, GtidCursor, GtidState } from "../flavour.ts";
import { formatGtid, MariadbState } from "./state.ts";

const isSame = (a: Gtid, b: Gtid | undefined): boolean => a.serverId === b?.serverId && a.sequence === b.sequence;

const reaches = (gtid: Gtid, target: Gtid): boolean =>
  gtid.serverId === target.serverId && gtid.sequence >= target.sequence;

const diverged = (wanted: Gtid, found: Gtid): string =>
  `the replica is at GTID ${formatGtid(wanted)}, which is not in this log although ${formatGtid(found)} is; ` +
  "it has transactions that the source does not";

export const hasPassed = (position: GtidState, state: GtidState): boolean =>
  MariadbState.from(state)
    .latest()
    .every((latest) => {
      const wanted = MariadbState.from(position).latestIn(latest.stream);
      return wanted !== undefined && (isSame(wanted, latest) || !state.contains(wanted));
    });

export const divergence = (position: GtidState, end: GtidState): string | undefined => {
  for (const wanted of MariadbState.from(position).latest()) {
    const latest = MariadbState.from(end).latestIn(wanted.stream);
    if (latest && !end.contains(wanted) && wanted.sequence <= latest.sequence) return diverged(wanted, latest);
  }
  return undefined;
};

/** The GTIDs of `position` that lie after `start`, by domain. */
const stillAhead = (position: GtidState, start: GtidState): Map<string, Gtid> =>
  new Map(
    MariadbState.from(position)
      .latest()
      .filter((gtid) => !start.contains(gtid))
      .map((gtid) => [gtid.stream, gtid]),
  );

export const cursor = (position: GtidState, { start, end, strict, until }: CursorOptions): GtidCursor => {
  const pending = stillAhead(position, start);
  const presumed = new Set<string>();
  const stops = until && stillAhead(until.position, start);

  const alreadyHas = (gtid: Gtid): boolean => {
    const wanted = pending.get(gtid.stream);
    if (wanted === undefined) return false;
    if (!reaches(gtid, wanted)) {
      if (!end.contains(wanted)) {
        if (gtid.sequence >= wanted.sequence) throw new ProtocolError(diverged(wanted, gtid));
        presumed.add(gtid.stream);
      }
      return true;
    }
    if (strict && !isSame(gtid, wanted)) throw new ProtocolError(diverged(wanted, gtid));
    pending.delete(gtid.stream);
    presumed.delete(gtid.stream);
    return isSame(gtid, wanted);
  };

  const isPastUntil = (gtid: Gtid): boolean => {
    if (stops === undefined) return false;
    const stop = stops.get(gtid.stream);
    if (stop === undefined) return true;
    if (!reaches(gtid, stop)) return false;
    stops.delete(gtid.stream);
    return until?.before === true || !isSame(gtid, stop);
  };

  return {
    skips: (gtid: Gtid): boolean => {
      const had = alreadyHas(gtid);
      return isPastUntil(gtid) || had;
    },
    concerns: (gtids: GtidState): boolean =>
      stops !== undefined || [...pending.keys()].some((domain) => MariadbState.from(gtids).latestIn(domain)),
    get certain(): boolean {
      return presumed.size === 0;
    },
    get finished(): boolean {
      return stops?.size === 0;
    },
  };
};
