/** The GTIDs that a MySQL source has and never logged, as after a dump is restored. They count for every log. */

import type { GtidState } from "@binrelay/protocol/binlog";
import type { ServedLog } from "./backend.ts";

export const withUnlogged = ({ log, origin }: ServedLog, gtids: GtidState): GtidState => {
  const unlogged = (origin?.log ?? log).timelines().at(-1)?.unlogged;
  return unlogged === undefined ? gtids : gtids.extendedBy(unlogged);
};
