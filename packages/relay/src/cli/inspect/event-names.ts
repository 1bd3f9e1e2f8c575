/** The name of each event type. */

import { EventType } from "@binrelay/protocol/binlog";

/** Types that no supported server writes. */
const OBSOLETE = {
  StartV3: 1,
  Load: 6,
  Slave: 7,
  CreateFile: 8,
  ExecLoad: 10,
  NewLoad: 12,
  WriteRowsV0: 20,
  UpdateRowsV0: 21,
  DeleteRowsV0: 22,
};

const NAMES = new Map(Object.entries({ ...EventType, ...OBSOLETE }).map(([name, type]) => [type, name]));

export const eventName = (type: number): string => NAMES.get(type) ?? "Unknown";
