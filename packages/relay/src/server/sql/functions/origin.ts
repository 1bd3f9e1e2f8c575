/** The functions by which a relay asks the relay above it about the database server at the top. */

import { FIRST_EVENT_OFFSET } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { type Context, type Failure, seesMirror } from "../context.ts";
import { fromBoolean, toNumber, type Value } from "../values.ts";
import type { SqlFunction, SqlFunctions } from "./function.ts";
import { parseGtids } from "./gtids.ts";

const asJson = (ask: (context: Context) => Effect.Effect<object | undefined>): SqlFunction => ({
  takes: [0, 0],
  readsLog: true,
  call: (context) => Effect.map(ask(context), (answer) => (answer === undefined ? null : JSON.stringify(answer))),
});

/** Of GTIDs, or of a file and an offset. An account that reads a feed may learn nothing of the mirror's files. */
const positionReused = Effect.fnUntraced(function* (
  context: Context,
  [first = null, offset]: ReadonlyArray<Value>,
): Effect.fn.Return<Value, Failure> {
  const { backend, flavour } = context;
  if (first === null || offset === null || flavour === undefined) return null;
  if (offset === undefined)
    return fromBoolean(yield* backend.mayBeReused({ gtids: yield* parseGtids(flavour, first) }));
  const at = toNumber(offset);
  if (!Number.isSafeInteger(at) || at < FIRST_EVENT_OFFSET || !seesMirror(context)) return null;
  return fromBoolean(yield* backend.mayBeReused({ file: String(first), offset: at }));
});

export const ORIGIN_FUNCTIONS: SqlFunctions = {
  binrelay_origin_state: asJson(({ backend }) => backend.origin.state),
  binrelay_origin_end: asJson((context) => (seesMirror(context) ? context.backend.origin.end : Effect.undefined)),
  binrelay_position_reused: { takes: [1, 2], readsLog: true, call: positionReused },
};
