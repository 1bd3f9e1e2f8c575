/** The values of the flags that choose transactions, times and tables. Each throws a `CommandFailure` at a bad one. */

import { matches, parseNames } from "@binrelay/plugins/names";
import { ProtocolError } from "@binrelay/protocol";
import { flavourOf, type Gtid, type GtidState, subtractGtidSet } from "@binrelay/protocol/binlog";
import type { GtidChoice, TableTest } from "../recovery/index.ts";
import { CommandFailure, EXIT } from "./failure.ts";

const expected = (flag: string, text: string, what: string): CommandFailure =>
  new CommandFailure({ message: `--${flag} ${text}: expected ${what}`, exitCode: EXIT.usage });

export const tableTest = (text: string): TableTest => {
  const [database, name, extra] = parseNames(text) ?? [];
  if (!database || extra) throw expected("table", text, "database or database.table, such as shop.order_*");
  return (inDatabase: string, table: string): boolean =>
    matches(database, inDatabase) && (!name || table === "" || matches(name, table));
};

const MARIADB_RANGE = /^(\d+)-(\d+)-(\d+)(\.\.(\d*))?$/;

export const gtidChoice = (flag: string, text: string): GtidChoice => {
  const [, domain, serverId, first, range, last] = MARIADB_RANGE.exec(text) ?? [];
  if (first !== undefined) {
    const limit = range === undefined ? first : last;
    if (limit && BigInt(limit) < BigInt(first))
      throw expected(flag, text, "a range from the lower number to the higher");
    const gtidAt = (sequence: string): Gtid => ({
      stream: String(Number(domain)),
      serverId: Number(serverId),
      sequence: BigInt(sequence),
    });
    const isOwn = (gtid: Gtid): boolean => Number(gtid.stream) === Number(domain) && gtid.serverId === Number(serverId);
    const reaches = (state: GtidState, sequence: string): boolean =>
      state.flavour === "mariadb" && state.contains(gtidAt(sequence));
    return {
      text,
      has: (gtid) => isOwn(gtid) && gtid.sequence >= BigInt(first) && (!limit || gtid.sequence <= BigInt(limit)),
      anyIn: (state) => reaches(state, first),
      allIn: (state) => (limit ? reaches(state, limit) : undefined),
    };
  }
  try {
    const set = flavourOf("mysql").parseGtids(text);
    if (!set.isEmpty) {
      return {
        text,
        has: (gtid) => set.contains(gtid),
        anyIn: (state) => state.flavour === "mysql" && !subtractGtidSet(set, state).containsAll(set),
        allIn: (state) => state.flavour === "mysql" && state.containsAll(set),
      };
    }
  } catch (error) {
    if (!(error instanceof ProtocolError)) throw error;
  }
  throw expected(flag, text, "a MariaDB GTID or range (0-1-5, 0-1-5..9, 0-1-5..) or a MySQL GTID set (UUID:5-9)");
};

export const TIME = /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d(?::\d\d)?) ?(Z|[+-]\d\d:\d\d)?)?$/;

export const secondsOf = (flag: string, text: string): number => {
  const [, date = "", time = "00:00", zone = "Z"] = TIME.exec(text) ?? [];
  const milliseconds = Date.parse(`${date}T${time}${zone}`);
  // Date.parse takes 30 February for a day in March.
  if (Number.isNaN(milliseconds) || !new Date(date).toISOString().startsWith(date)) {
    throw expected(flag, text, "a time such as 2026-01-31T09:30:00 or 2026-01-31T10:30:00+01:00");
  }
  return milliseconds / 1000;
};
