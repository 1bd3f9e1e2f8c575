/** Calls a function by its name. */

import { Effect } from "effect";
import type { Context, Failure } from "../context.ts";
import { excerpt, sqlError } from "../errors.ts";
import type { Value } from "../values.ts";
import type { SqlFunction } from "./function.ts";
import { GENERAL_FUNCTIONS } from "./general.ts";
import { GTID_FUNCTIONS } from "./gtids.ts";
import { ORIGIN_FUNCTIONS } from "./origin.ts";
import { TIMELINE_FUNCTIONS } from "./timelines.ts";
import { WAIT_FUNCTIONS } from "./waits.ts";

const FUNCTIONS: ReadonlyMap<string, SqlFunction> = new Map(
  Object.entries({
    ...GENERAL_FUNCTIONS,
    ...GTID_FUNCTIONS,
    ...ORIGIN_FUNCTIONS,
    ...TIMELINE_FUNCTIONS,
    ...WAIT_FUNCTIONS,
  }),
);

/** What a call costs beyond its parameters: some look up a time zone. */
const CALL_WORK = 4096;
const LOG_READ_WORK = 65_536;

export const callFunction = Effect.fnUntraced(function* (
  context: Context,
  name: string,
  parameters: ReadonlyArray<Value>,
): Effect.fn.Return<Value, Failure> {
  const found = FUNCTIONS.get(name);
  if (found === undefined || (found.flavour ?? context.flavour) !== context.flavour) {
    return yield* sqlError("unknownFunction", `FUNCTION ${excerpt(name)} does not exist on binrelay`);
  }
  const [fewest, most] = found.takes;
  if (parameters.length < fewest || parameters.length > most) {
    return yield* sqlError("argumentCount", `Incorrect parameter count in the call to native function '${name}'`);
  }
  yield* context.spend(found.readsLog ? LOG_READ_WORK : CALL_WORK);
  return yield* found.call(context, parameters);
});
