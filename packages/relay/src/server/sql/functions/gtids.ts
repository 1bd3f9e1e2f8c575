/** The functions of GTIDs that answer at once. */

import {
  FIRST_EVENT_OFFSET,
  type FlavourName,
  flavourOf,
  type GtidState,
  subtractGtidSet,
} from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { resolvePosition } from "../../dump/index.ts";
import { type Context, type Failure, servedLog } from "../context.ts";
import { attempt, type SqlError } from "../errors.ts";
import { fromBoolean, toNumber, type Value } from "../values.ts";
import type { SqlFunction, SqlFunctions } from "./function.ts";

export const parseGtids = (flavour: FlavourName, text: Exclude<Value, null>): Effect.Effect<GtidState, SqlError> =>
  attempt(
    () => flavourOf(flavour).parseGtids(String(text)),
    flavour === "mysql" ? "malformedGtidSet" : "malformedGtidList",
  );

const ofTwoSets = (call: (first: GtidState, second: GtidState) => Value): SqlFunction => ({
  takes: [2, 2],
  flavour: "mysql",
  call: (_, [first = null, second = null]) =>
    first === null || second === null
      ? Effect.succeed(null)
      : Effect.zipWith(parseGtids("mysql", first), parseGtids("mysql", second), call),
});

/** A replica takes the answer for its own GTID position, so wherever there is doubt it is NULL, which they ignore. */
const binlogGtidPos = Effect.fnUntraced(
  function* (context: Context, [name = null, offset = null]: ReadonlyArray<Value>): Effect.fn.Return<Value, Failure> {
    if (name === null || name === "" || offset === null) return null;
    const served = yield* servedLog(context);
    const position = yield* resolvePosition(
      served,
      String(name),
      Math.max(Math.round(toNumber(offset)), FIRST_EVENT_OFFSET),
    );
    if (position === undefined) return null;
    const mark = yield* served.log.markAt(position);
    return mark.insideTransaction ? null : mark.gtids.position();
  },
  Effect.catchTag("LogError", (error) =>
    error.reason === "position" || error.reason === "missing" ? Effect.succeed(null) : Effect.fail(error),
  ),
);

export const GTID_FUNCTIONS: SqlFunctions = {
  binlog_gtid_pos: { takes: [2, 2], flavour: "mariadb", readsLog: true, call: binlogGtidPos },
  gtid_subset: ofTwoSets((part, whole) => fromBoolean(whole.containsAll(part))),
  gtid_subtract: ofTwoSets((set, removed) => subtractGtidSet(set, removed).toString()),
};
