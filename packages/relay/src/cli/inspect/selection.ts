/** The flags that choose transactions and tables, checked and turned into tests. */

import type { Gtid } from "@binrelay/protocol/binlog";
import type { TableTest } from "../../recovery/index.ts";
import { gtidChoice, secondsOf, tableTest } from "../selectors.ts";

interface InspectFilterFlags {
  readonly tables: readonly string[];
  readonly gtids: readonly string[];
  readonly startTime: string | undefined;
  readonly stopTime: string | undefined;
}

export interface InspectFilter {
  /** Takes the GTID and time of a transaction's first event, or the time of an event between transactions. */
  admits(gtid: Gtid | undefined, timestamp: number): boolean;
  /** Undefined if all tables are wanted. */
  readonly table: TableTest | undefined;
}

export const makeInspectFilter = (flags: InspectFilterFlags): InspectFilter => {
  const tables = flags.tables.map(tableTest);
  const gtids = flags.gtids.map((text) => gtidChoice("gtid", text));
  const start = flags.startTime === undefined ? 0 : secondsOf("start-time", flags.startTime);
  const stop = flags.stopTime === undefined ? Number.POSITIVE_INFINITY : secondsOf("stop-time", flags.stopTime);
  return {
    admits: (gtid: Gtid | undefined, timestamp: number): boolean =>
      timestamp >= start && timestamp < stop && (gtids.length === 0 || (!!gtid && gtids.some(({ has }) => has(gtid)))),
    table: tables.length > 0 ? (database, table) => tables.some((test) => test(database, table)) : undefined,
  };
};
