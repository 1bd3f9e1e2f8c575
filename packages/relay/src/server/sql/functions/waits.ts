/** The functions that wait: for the account's log to reach a GTID or a position, or for time to pass. */

import type { FlavourName } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { Log } from "../../../log/index.ts";
import { withUnlogged } from "../../unlogged.ts";
import { type Context, type Failure, servedLog } from "../context.ts";
import { sqlError } from "../errors.ts";
import { toNumber, type Value } from "../values.ts";
import type { SqlFunction, SqlFunctions } from "./function.ts";
import { parseGtids } from "./gtids.ts";
import { hasReached } from "./positions.ts";

interface Wait {
  /** Undefined for as long as a statement may take. */
  readonly seconds: number | undefined;
  readonly onTimeout: Value;
}

/** Asks `check` now and after each change of the log, until it gives a result. */
const waitFor = Effect.fnUntraced(function* (
  log: Log,
  check: () => Effect.Effect<Value | undefined, Failure>,
  { seconds, onTimeout }: Wait,
): Effect.fn.Return<Value, Failure> {
  const deadline = performance.now() + (seconds ?? Number.POSITIVE_INFINITY) * 1000;
  for (;;) {
    const seen = log.end();
    const result = yield* check();
    if (result !== undefined) return result;
    const left = deadline - performance.now();
    if (left <= 0) return onTimeout;
    yield* Effect.timeoutOption(log.changed(seen), left);
  }
});

const secondsIf = (timeout: Value | undefined, counts: (seconds: number) => boolean): number | undefined =>
  timeout !== undefined && timeout !== null && counts(toNumber(timeout)) ? toNumber(timeout) : undefined;

/** To MASTER_GTID_WAIT a timeout of 0 means "do not wait"; to the others it means "no timeout". */
const positive = (seconds: number): boolean => seconds > 0;

const gtidWait = (flavour: FlavourName, counts: (seconds: number) => boolean, onTimeout: Value): SqlFunction => ({
  takes: [1, 2],
  flavour,
  call: Effect.fnUntraced(function* (
    context: Context,
    [text = null, timeout]: ReadonlyArray<Value>,
  ): Effect.fn.Return<Value, Failure> {
    if (text === null) return null;
    const [wanted, nothing] = [yield* parseGtids(flavour, text), yield* parseGtids(flavour, "")];
    const served = yield* servedLog(context);
    const check = (): Effect.Effect<Value | undefined> => {
      const stored = withUnlogged(served, served.log.end()?.gtids ?? nothing);
      // Like MariaDB, this goes by the sequence in each domain, whichever server it came from.
      return Effect.succeed(stored.containsAll(stored.extendedBy(wanted)) ? 0n : undefined);
    };
    return yield* waitFor(served.log, check, { seconds: secondsIf(timeout, counts), onTimeout });
  }),
});

const positionWait: SqlFunction = {
  takes: [2, 3],
  readsLog: true,
  call: Effect.fnUntraced(function* (
    context: Context,
    [name = null, offset = null, timeout]: ReadonlyArray<Value>,
  ): Effect.fn.Return<Value, Failure> {
    if (name === null || offset === null) return null;
    const served = yield* servedLog(context);
    const check = (): Effect.Effect<Value | undefined, Failure> =>
      Effect.map(hasReached(served, String(name), toNumber(offset)), (reached) => {
        if (reached === undefined) return null;
        return reached ? 0n : undefined;
      });
    return yield* waitFor(served.log, check, { seconds: secondsIf(timeout, positive), onTimeout: -1n });
  }),
};

const sleep: SqlFunction = {
  takes: [1, 1],
  call: (_, [time]) => {
    const seconds = secondsIf(time, (value) => value >= 0);
    if (seconds === undefined) return Effect.fail(sqlError("wrongArguments", "Incorrect arguments to sleep"));
    return Effect.as(Effect.sleep(seconds * 1000), 0n);
  },
};

export const WAIT_FUNCTIONS: SqlFunctions = {
  master_gtid_wait: gtidWait("mariadb", (seconds) => seconds >= 0, -1n),
  wait_for_executed_gtid_set: gtidWait("mysql", positive, 1n),
  wait_until_sql_thread_after_gtids: gtidWait("mysql", positive, -1n),
  master_pos_wait: positionWait,
  source_pos_wait: positionWait,
  sleep,
};
