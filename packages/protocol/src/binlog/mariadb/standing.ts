/** How a MariaDB server judges the GTID position of a replica that connects to it. */

import { ProtocolError } from "../../bytes.ts";
import type { Gtid, GtidState } from "../flavour.ts";
import { formatGtid, MariadbState } from "./state.ts";

interface MariadbSource {
  readonly serverId: number;
  /** `gtid_binlog_state`. */
  readonly logged: GtidState;
  /** `gtid_slave_pos`. */
  readonly applied: GtidState;
}

interface MariadbReplica {
  readonly position: GtidState;
  /** `gtid_ignore_duplicates`: it may have had later transactions by another path. */
  readonly ignoresDuplicates: boolean;
  /** The position in START SLAVE UNTIL. */
  readonly until: GtidState | undefined;
}

interface MariadbStanding {
  /** The replica's position in terms of the source's binlog. */
  readonly position: GtidState;
  /** Its GTIDs in domains that the source has never logged, which it may have from another source. */
  readonly foreign: GtidState;
}

const notInBinlog = (gtid: Gtid): ProtocolError =>
  new ProtocolError(
    `the replica is at GTID ${formatGtid(gtid)}, which is not in the source's binlog; ` +
      "it has transactions that the source does not",
  );

/**
 * A server that was promoted without `log_slave_updates` never logged the last GTID that it applied. A replica at
 * exactly that GTID needs what the server has written since. Undefined stands for the start of the domain.
 */
const afterPromotion = (applied: Gtid, { serverId, logged }: MariadbSource): Gtid | undefined =>
  logged.contains({ ...applied, serverId, sequence: applied.sequence + 1n })
    ? { ...applied, serverId }
    : MariadbState.from(logged).latestIn(applied.stream);

const stopsWithin = (until: GtidState | undefined, domain: string, logged: GtidState): boolean => {
  const stop = until && MariadbState.from(until).latestIn(domain);
  return until !== undefined && (stop === undefined || logged.contains(stop));
};

/** GTIDs that are in `stored` pass as they are. Throws a `ProtocolError` where the source would send error 1236. */
export const mariadbStanding = (replica: MariadbReplica, stored: GtidState, source: MariadbSource): MariadbStanding => {
  const position = new MariadbState();
  const foreign = new MariadbState();
  const place = (gtid: Gtid): Gtid | undefined => {
    if (stored.contains(gtid) || source.logged.contains(gtid)) return gtid;
    const applied = MariadbState.from(source.applied).latestIn(gtid.stream);
    if (applied?.serverId === gtid.serverId && applied.sequence === gtid.sequence) return afterPromotion(gtid, source);
    const latest = MariadbState.from(source.logged).latestIn(gtid.stream);
    if (latest === undefined) {
      foreign.add(gtid);
      return gtid;
    }
    if (replica.ignoresDuplicates && latest.sequence < gtid.sequence) return gtid;
    if (stopsWithin(replica.until, gtid.stream, source.logged)) return gtid;
    throw notInBinlog(gtid);
  };
  for (const gtid of MariadbState.from(replica.position).latest()) {
    const placed = place(gtid);
    if (placed !== undefined) position.add(placed);
  }
  return { position, foreign };
};

/** Throws a `ProtocolError` once the source logs in a domain in which the replica has another server's transactions. */
export const checkForeignDomains = (foreign: GtidState, stored: GtidState): void => {
  for (const gtid of MariadbState.from(foreign).latest()) {
    if (MariadbState.from(stored).latestIn(gtid.stream) !== undefined) throw notInBinlog(gtid);
  }
};

/**
 * Whether the GTIDs that `stored` lacks may be ones that the source applied without logging them: they come from
 * neither the replica itself nor a server that the log knows in that domain.
 */
export const mayBeUnlogged = (position: GtidState, stored: GtidState, replicaId: number): boolean =>
  MariadbState.from(position)
    .latest()
    .filter((gtid) => !stored.contains(gtid))
    .every((gtid) => gtid.serverId !== replicaId && !stored.contains({ ...gtid, sequence: 0n }));
