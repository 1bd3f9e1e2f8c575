/** Runs a parsed statement. */

import type { ResultSet } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import type { Context, Failure } from "./context.ts";
import { controlSource, kill, purgeBefore, purgeTo } from "./control.ts";
import { attempt } from "./errors.ts";
import { evaluate, passes } from "./evaluate.ts";
import type { Assignment, Select, Statement } from "./parser/index.ts";
import * as Show from "./show/index.ts";
import type { Setting } from "./state.ts";
import { columnTypeOf, type Value } from "./values.ts";
import { checkAssignment, sessionKey } from "./variables.ts";

const select = Effect.fnUntraced(function* (
  context: Context,
  { items, where, limit }: Select,
): Effect.fn.Return<ResultSet, Failure> {
  const hasRow = limit.offset === 0 && limit.count > 0 && (yield* passes(context, where));
  const row = hasRow ? yield* Effect.forEach(items, ({ value }) => evaluate(context, value)) : undefined;
  const columns = items.map(({ name }, index) => ({ name, type: columnTypeOf(row?.[index] ?? null) }));
  return { columns, rows: row ? [row] : [] };
});

/** As on the servers, every value is worked out before any variable changes. */
const set = Effect.fnUntraced(function* (
  context: Context,
  assignments: ReadonlyArray<Assignment>,
): Effect.fn.Return<void, Failure> {
  const user = new Map<string, Value>();
  const system = new Map<string, Setting | undefined>();
  for (const { target, value: expression } of assignments) {
    const value = expression && (yield* evaluate(context, expression));
    if (target.kind === "userVariable") user.set(target.name, value ?? null);
    else system.set(sessionKey(target.name), yield* checkAssignment(context, target, value));
  }
  yield* attempt(() => context.state.change({ user, system }));
});

const ok = (action: Effect.Effect<unknown, Failure>): Effect.Effect<undefined, Failure> => Effect.as(action, undefined);

/** Gives undefined for a plain OK. */
export const execute = (context: Context, statement: Statement): Effect.Effect<ResultSet | undefined, Failure> => {
  switch (statement.kind) {
    case "select":
      return select(context, statement);
    case "set":
      return ok(set(context, statement.assignments));
    case "do":
      return ok(Effect.forEach(statement.values, (value) => evaluate(context, value)));
    case "use":
      context.state.database = statement.database;
      return Effect.undefined;
    case "transaction":
      return Effect.undefined;
    case "showVariables":
    case "showStatus":
      return Show.showVariables(context, statement);
    case "showLogs":
      return Show.showLogs(context);
    case "showLogStatus":
      return Show.showLogStatus(context);
    case "showEvents":
      return Show.showEvents(context, statement);
    case "showSourceStatus":
      return Show.showSourceStatus(context, statement.spelling, statement.all);
    case "showReplicas":
      return Effect.succeed(Show.showReplicas(context, statement.spelling));
    case "showProcesses":
      return Effect.succeed(Show.showProcesses(context, statement.full));
    case "showGrants":
      return Effect.succeed(Show.showGrants(context));
    case "showWarnings":
      return Effect.succeed(Show.showWarnings(context));
    case "kill":
      return ok(kill(context, statement.id, statement.queryOnly));
    case "purgeTo":
      return ok(purgeTo(context, statement.file));
    case "purgeBefore":
      return ok(purgeBefore(context, statement.date));
    case "startSource":
      return ok(controlSource(context, "start"));
    case "stopSource":
      return ok(controlSource(context, "stop"));
  }
};
