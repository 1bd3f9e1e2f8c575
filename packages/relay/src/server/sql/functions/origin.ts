/** The functions by which a relay asks the relay above it about the database server at the top. */

import { Effect } from "effect";
import { type Context, seesMirror } from "../context.ts";
import type { SqlFunction, SqlFunctions } from "./function.ts";

const asJson = (ask: (context: Context) => Effect.Effect<object | undefined>): SqlFunction => ({
  takes: [0, 0],
  readsLog: true,
  call: (context) => Effect.map(ask(context), (answer) => (answer === undefined ? null : JSON.stringify(answer))),
});

export const ORIGIN_FUNCTIONS: SqlFunctions = {
  binrelay_origin_state: asJson(({ backend }) => backend.origin.state),
  binrelay_origin_end: asJson((context) => (seesMirror(context) ? context.backend.origin.end : Effect.undefined)),
};
