/** A replica that asks for a log from its beginning may be empty, or may come from a dump and hold the rows already. */

import type { GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { loadOnDemand } from "../../../installation/index.ts";
import type { Log, LogError, Position } from "../../../log/index.ts";
import type { Subject } from "./subject.ts";

export const FOR_ALL = 'to be sent all that is stored, SET GLOBAL gtid_slave_pos = "0-0-0"';

/** It brings in the SQL parser, which a relay otherwise starts without. */
const loadCheck = loadOnDemand("the check of an empty position", () => import("./self-contained.ts"));

/** Whether the replica names no GTID of any stored domain or UUID, and has not said that it holds nothing. */
export const hasEmptyPosition = ({ request: { replica, gtids } }: Subject, stored: GtidState): boolean => {
  if (replica === undefined || gtids === undefined || gtids.asksForAll || stored.isEmpty) return false;
  const streams = new Set(stored.lastOfEach().map((gtid) => gtid.stream));
  return !gtids.position.lastOfEach().some((gtid) => streams.has(gtid.stream));
};

/** Of the stretch up to the file numbered `untilFile`. Without `from`, it begins before the first GTID. */
export const mayRepeatRows = Effect.fnUntraced(function* (
  log: Log,
  untilFile: number,
  from?: Position,
): Effect.fn.Return<boolean, LogError> {
  // If the log does not reach back that far, the replica is refused when its start is sought.
  const start = from ?? (yield* log.seek((state) => state.isEmpty));
  if (start === undefined) return false;
  // A refusal would stop the replica. A defect closes its connection, so it tries again and outlasts a restart.
  const { isSelfContained } = yield* Effect.orDie(loadCheck);
  return !(yield* isSelfContained(log, start, untilFile));
});
