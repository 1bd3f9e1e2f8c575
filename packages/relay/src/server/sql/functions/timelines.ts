/** What a relay below asks about failovers. */

import { Effect } from "effect";
import { allTakeovers, fileIdOf, learntTakeovers, MAX_TAKEOVERS, precedesRepeat } from "../../../log/index.ts";
import { type Context, type Failure, servedLog } from "../context.ts";
import type { Value } from "../values.ts";
import type { SqlFunctions } from "./function.ts";

/**
 * As JSON, what the timeline of the file with that name and id inherited, and where its repeats end. `before` is the
 * log's state before the file, if the file's own list does not give it and no repeat follows.
 */
const describeTimeline = Effect.fnUntraced(function* (
  context: Context,
  [name, fileId]: ReadonlyArray<Value>,
): Effect.fn.Return<Value, Failure> {
  const { log } = yield* servedLog(context);
  for (const file of log
    .files()
    .filter((each) => each.name === name)
    .reverse()) {
    const { formatEvent, listed, start } = yield* log.head(file);
    if (fileIdOf(formatEvent) !== Number(fileId)) continue;
    const { inherited, continuity } = file.timeline;
    const { overlap } = continuity.record;
    const hasUnlisted = overlap !== undefined && start.gtids.lastOfEach().some((gtid) => !listed.contains(gtid));
    const before = hasUnlisted && !(yield* precedesRepeat(log, start)) ? String(start.gtids) : undefined;
    return JSON.stringify({ inherited: inherited?.position() ?? "", overlap, before });
  }
  return null;
});

/** As JSON, the takeovers with idle domains that a reader of the account's log cannot see in its files. */
const listTakeovers = (context: Context): Effect.Effect<Value, Failure> =>
  Effect.map(servedLog(context), ({ log, origin }) =>
    JSON.stringify((origin === undefined ? learntTakeovers(log) : allTakeovers(origin.log)).slice(-MAX_TAKEOVERS)),
  );

export const TIMELINE_FUNCTIONS: SqlFunctions = {
  binrelay_timeline: { takes: [2, 2], flavour: "mariadb", readsLog: true, call: describeTimeline },
  binrelay_takeovers: { takes: [0, 0], flavour: "mariadb", readsLog: true, call: listTakeovers },
};
