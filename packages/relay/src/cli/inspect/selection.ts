/** The flags that choose transactions and tables, checked and turned into tests. */

import { matches, parseNames } from "@binrelay/plugins";
import { ProtocolError } from "@binrelay/protocol";
import { flavourOf, type Gtid } from "@binrelay/protocol/binlog";
import { CommandFailure, EXIT } from "../failure.ts";

interface InspectFilterFlags {
  readonly tables: readonly string[];
  readonly gtids: readonly string[];
  readonly startTime: string | undefined;
  readonly stopTime: string | undefined;
}

/** An empty `table` stands for the database as a whole. */
export type TableTest = (database: string, table: string) => boolean;

export interface InspectFilter {
  /** Takes the GTID and time of a transaction's first event, or the time of an event between transactions. */
  admits(gtid: Gtid | undefined, timestamp: number): boolean;
  /** Undefined if all tables are wanted. */
  readonly table: TableTest | undefined;
}

const expected = (flag: string, text: string, what: string): CommandFailure =>
  new CommandFailure({ message: `--${flag} ${text}: expected ${what}`, exitCode: EXIT.usage });

const tableTest = (text: string): TableTest => {
  const [database, name, extra] = parseNames(text) ?? [];
  if (!database || extra) throw expected("table", text, "database or database.table, such as shop.order_*");
  return (inDatabase: string, table: string): boolean =>
    matches(database, inDatabase) && (!name || table === "" || matches(name, table));
};

const MARIADB_RANGE = /^(\d+)-(\d+)-(\d+)(\.\.(\d*))?$/;

const gtidTest = (text: string): ((gtid: Gtid) => boolean) => {
  const [, domain, serverId, first, range, last] = MARIADB_RANGE.exec(text) ?? [];
  if (first !== undefined) {
    const limit = range === undefined ? first : last;
    return (gtid: Gtid): boolean =>
      Number(gtid.stream) === Number(domain) &&
      gtid.serverId === Number(serverId) &&
      gtid.sequence >= BigInt(first) &&
      (!limit || gtid.sequence <= BigInt(limit));
  }
  try {
    const set = flavourOf("mysql").parseGtids(text);
    if (!set.isEmpty) return (gtid: Gtid): boolean => set.contains(gtid);
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
  }
  throw expected("gtid", text, "a MariaDB GTID or range (0-1-5, 0-1-5..9, 0-1-5..) or a MySQL GTID set (UUID:5-9)");
};

const TIME = /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d(?::\d\d)?) ?(Z|[+-]\d\d:\d\d)?)?$/;

const secondsOf = (flag: string, text: string): number => {
  const [, date = "", time = "00:00", zone = "Z"] = TIME.exec(text) ?? [];
  const milliseconds = Date.parse(`${date}T${time}${zone}`);
  // Date.parse takes 30 February for a day in March.
  if (Number.isNaN(milliseconds) || !new Date(date).toISOString().startsWith(date)) {
    throw expected(flag, text, "a time such as 2026-01-31T09:30:00 or 2026-01-31T10:30:00+01:00");
  }
  return milliseconds / 1000;
};

export const makeInspectFilter = (flags: InspectFilterFlags): InspectFilter => {
  const tables = flags.tables.map(tableTest);
  const gtids = flags.gtids.map(gtidTest);
  const start = flags.startTime === undefined ? 0 : secondsOf("start-time", flags.startTime);
  const stop = flags.stopTime === undefined ? Number.POSITIVE_INFINITY : secondsOf("stop-time", flags.stopTime);
  return {
    admits: (gtid: Gtid | undefined, timestamp: number): boolean =>
      timestamp >= start && timestamp < stop && (gtids.length === 0 || (!!gtid && gtids.some((test) => test(gtid)))),
    table: tables.length > 0 ? (database, table) => tables.some((test) => test(database, table)) : undefined,
  };
};
