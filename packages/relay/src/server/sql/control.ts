/** The statements that act on the relay: KILL for all accounts, and PURGE, STOP SLAVE and START SLAVE for admins. */

import { Effect } from "effect";
import type { PurgeableLog } from "../../log/index.ts";
import { type Context, type Failure, listedFiles, servedLog } from "./context.ts";
import { parseDate, toInstant } from "./dates.ts";
import { attempt, excerpt, type SqlError, sqlError } from "./errors.ts";
import { evaluate } from "./evaluate.ts";
import type { Expression } from "./parser/index.ts";
import { toNumber } from "./values.ts";
import { readVariable } from "./variables.ts";

const requireAdmin = ({ account }: Context): Effect.Effect<void, SqlError> =>
  account.admin
    ? Effect.void
    : Effect.fail(sqlError("denied", "Access denied; this needs an account with `admin: true` on the relay"));

/** Another account's connection looks like one that does not exist. */
export const kill = Effect.fnUntraced(function* (
  context: Context,
  expression: Expression,
  queryOnly: boolean,
): Effect.fn.Return<void, Failure> {
  const id = toNumber((yield* evaluate(context, expression)) ?? 0);
  const target = context.clients.visibleTo(context.account).find((client) => client.id === id);
  if (target === undefined) return yield* sqlError("unknownConnection", `Unknown thread id: ${id}`);
  if (queryOnly) target.killQuery();
  else target.kill();
});

/** Once begun it is carried through, even if the client leaves. */
export const controlSource = Effect.fnUntraced(function* (
  context: Context,
  verb: "start" | "stop",
): Effect.fn.Return<void, Failure> {
  yield* requireAdmin(context);
  yield* Effect.logInfo(`${context.account.name} at ${context.client.address} sent ${verb.toUpperCase()} SLAVE`);
  yield* Effect.uninterruptible(verb === "start" ? context.backend.startSource : context.backend.stopSource);
});

const purge = Effect.fnUntraced(function* (
  { account }: Context,
  log: PurgeableLog,
  fileNumber: number,
): Effect.fn.Return<void, Failure> {
  const { removed, heldBy } = yield* Effect.uninterruptible(log.purge(fileNumber));
  if (removed.length > 0) yield* Effect.logInfo(`${account.name} purged the ${log.label} through ${removed.at(-1)}`);
  if (heldBy === undefined) return;
  return yield* sqlError("logInUse", `Files purged: ${removed.length}. The rest are still needed by ${heldBy}`);
});

export const purgeTo = Effect.fnUntraced(function* (context: Context, name: string): Effect.fn.Return<void, Failure> {
  yield* requireAdmin(context);
  const { log } = yield* servedLog(context);
  const file = listedFiles(log).find((candidate) => candidate.name === name);
  if (file === undefined) return yield* sqlError("unknownLog", `Target log ${excerpt(name)} not found in binlog index`);
  yield* purge(context, log, file.number);
});

export const purgeBefore = Effect.fnUntraced(function* (
  context: Context,
  date: Expression,
): Effect.fn.Return<void, Failure> {
  yield* requireAdmin(context);
  const wall = parseDate(yield* evaluate(context, date));
  if (wall === undefined) {
    return yield* sqlError("wrongArguments", "PURGE BINARY LOGS BEFORE needs a date, such as '2026-01-31 23:00:00'");
  }
  const zone = String(yield* readVariable(context, "time_zone"));
  // The date is on the source's clock, as NOW() is, and the files' times are on the relay's.
  const before = (yield* attempt(() => toInstant(wall, zone))) - context.clockOffsetMs;
  const { log } = yield* servedLog(context);
  let firstKept = 0;
  for (const file of log.files()) {
    firstKept = file.number;
    if ((yield* log.modifiedAt(file)) >= before) break;
  }
  yield* purge(context, log, firstKept);
});
