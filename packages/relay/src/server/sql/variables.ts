/** Reading, listing and checking system variables, for the flavour of the source. */

import { Effect } from "effect";
import type { Context, Failure } from "./context.ts";
import { toWallClock } from "./dates.ts";
import { attempt, excerpt, type SqlError, sqlError } from "./errors.ts";
import type { SystemVariable, VariableScope } from "./parser/index.ts";
import type { Setting } from "./state.ts";
import { fromBoolean, type Value } from "./values.ts";
import { sourceSetting, VARIABLES, type Variable } from "./variable-table.ts";

const ZONE_LOOKUP_WORK = 4096;

const SWITCHES: ReadonlyMap<string, boolean> = new Map([
  ...["1", "on", "true"].map((text): [string, boolean] => [text, true]),
  ...["0", "off", "false"].map((text): [string, boolean] => [text, false]),
]);

/** `tx_isolation` and `tx_read_only` are older names, which share a value with the newer ones. */
export const sessionKey = (name: string): string => name.replace(/^tx_/, "transaction_");

const find = (context: Context, name: string): Variable | undefined => {
  const defined = VARIABLES.get(name);
  if (defined !== undefined) return (defined.flavour ?? context.flavour) === context.flavour ? defined : undefined;
  const value = sourceSetting(context, name);
  return value === undefined ? undefined : { value };
};

/** Undefined if there is no such variable, or no value for it yet. */
const read = (
  context: Context,
  name: string,
  scope: VariableScope | undefined,
): Effect.Effect<Setting | undefined, Failure> => {
  const own = scope === "global" ? undefined : context.state.system.get(sessionKey(name));
  const value = own === undefined ? find(context, name)?.value : own;
  return typeof value === "function" ? value(context) : Effect.succeed(value);
};

/** A replica acts on error 1193, for instance by doing without checksums, so it is given only when it is known to be true. */
const unknown = (context: Context, name: string): SqlError =>
  context.flavour === undefined
    ? sqlError("notReady", `binrelay has not reached its source yet, so it cannot answer for ${excerpt(name)}`)
    : sqlError("unknownVariable", `Unknown system variable ${excerpt(name)}`);

export const readVariable = Effect.fnUntraced(function* (
  context: Context,
  name: string,
  scope?: VariableScope,
): Effect.fn.Return<Value, Failure> {
  const setting = yield* read(context, name, scope);
  if (setting === undefined) return yield* unknown(context, name);
  // A replica stops for good on a wrong mode, and is often started just after the mode was changed.
  if (name === "gtid_mode") return (yield* context.backend.origin.state)?.gtidMode || String(setting);
  return typeof setting === "boolean" ? fromBoolean(setting) : setting;
});

export const variableNames = (context: Context): string[] =>
  [...new Set([...VARIABLES.keys(), ...Object.keys(context.backend.profile()?.variables ?? {})])].sort();

/** As SHOW VARIABLES gives it. */
export const variableText = (
  context: Context,
  name: string,
  scope: VariableScope,
): Effect.Effect<string | undefined, Failure> =>
  Effect.map(read(context, name, scope), (setting) => {
    if (typeof setting === "boolean") return setting ? "ON" : "OFF";
    return setting === undefined ? undefined : String(setting ?? "");
  });

/** What a session's variable becomes when it is assigned `value`, which like the result is undefined for DEFAULT. */
export const checkAssignment = Effect.fnUntraced(function* (
  context: Context,
  { name, scope }: SystemVariable,
  value: Value | undefined,
): Effect.fn.Return<Setting | undefined, Failure> {
  const variable = find(context, name);
  if (variable === undefined) return yield* unknown(context, name);
  if (scope === "global" || !variable.settable) {
    return yield* sqlError("readOnlyVariable", `Variable '${name}' is a read only variable on binrelay`);
  }
  if (value === undefined) return undefined;
  if (value === null && name === "character_set_results") return null;
  if (name === "time_zone") {
    yield* context.spend(ZONE_LOOKUP_WORK);
    yield* attempt(() => toWallClock(context.startedAt, String(value)));
  }
  const setting = value === null ? undefined : convert(value, yield* read(context, name, "global"));
  if (setting !== undefined) return setting;
  const shown = excerpt(String(value ?? "NULL"));
  return yield* sqlError("wrongValue", `Variable '${name}' can't be set to the value of ${shown}`);
});

const convert = (value: Exclude<Value, null>, like: Setting | undefined): Setting | undefined => {
  if (typeof like === "boolean") return SWITCHES.get(String(value).toLowerCase());
  if (typeof like === "string") return String(value);
  return typeof value === "string" ? undefined : value;
};
