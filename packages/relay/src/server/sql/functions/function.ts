/** What a SQL function is. */

import type { FlavourName } from "@binrelay/protocol/binlog";
import type { Effect } from "effect";
import type { Context, Failure } from "../context.ts";
import type { Value } from "../values.ts";

export interface SqlFunction {
  /** The fewest and the most parameters that it takes. */
  readonly takes: readonly [number, number];
  /** Set if only that flavour has the function. */
  readonly flavour?: FlavourName;
  readonly readsLog?: boolean;
  call(context: Context, parameters: ReadonlyArray<Value>): Effect.Effect<Value, Failure>;
}

export type SqlFunctions = Readonly<Record<string, SqlFunction>>;
