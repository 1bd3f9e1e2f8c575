/** The functions that drivers and replicas use to learn about the session, the server and its clock. */

import { Effect } from "effect";
import type { Context, Failure } from "../context.ts";
import { formatDate, formatTime, parseDate, toInstant, toWallClock } from "../dates.ts";
import { attempt, sqlError } from "../errors.ts";
import { MAX_WORK } from "../limits.ts";
import { toBoolean, type Value } from "../values.ts";
import { readVariable } from "../variables.ts";
import type { SqlFunction, SqlFunctions } from "./function.ts";

type Arguments = ReadonlyArray<Value>;
const ANY = Number.POSITIVE_INFINITY;

const plain = (fewest: number, most: number, call: (parameters: Arguments) => Value): SqlFunction => ({
  takes: [fewest, most],
  call: (_, parameters) => attempt(() => call(parameters)),
});

/** A function of text, which gives NULL if any parameter is NULL. */
const textual = (fewest: number, most: number, call: (...texts: string[]) => Value): SqlFunction =>
  plain(fewest, most, (parameters) => (parameters.includes(null) ? null : call(...parameters.map(String))));

const ofSession = (read: (context: Context) => Value): SqlFunction => ({
  takes: [0, 0],
  call: (context) => Effect.succeed(read(context)),
});

const zoned = (most: number, call: (zone: string, parameters: Arguments) => Value): SqlFunction => ({
  takes: [0, most],
  call: (context, parameters): Effect.Effect<Value, Failure> =>
    Effect.flatMap(readVariable(context, "time_zone"), (zone) => attempt(() => call(String(zone), parameters))),
});

const replace = (text: string, from: string, to: string): string => {
  if (from === "") return text;
  const parts = text.split(from);
  if (parts.length * to.length > MAX_WORK) throw sqlError("tooBig", `A value may have at most ${MAX_WORK} characters`);
  return parts.join(to);
};

const sourceTime = ({ startedAt, clockOffsetMs }: Context): number => startedAt + clockOffsetMs;

const secondsAt = (zone: string, [date = null]: Arguments): Value => {
  const wall = parseDate(date);
  return wall === undefined ? null : BigInt(Math.floor(toInstant(wall, zone) / 1000));
};

const unixTimestamp: SqlFunction = {
  takes: [0, 1],
  call: (context, parameters): Effect.Effect<Value, Failure> => {
    if (parameters.length > 0) return zoned(1, secondsAt).call(context, parameters);
    context.state.toldClockOffsetMs = context.clockOffsetMs;
    return Effect.succeed(BigInt(Math.floor(sourceTime(context) / 1000)));
  },
};

const timeDifference = (later: string, earlier: string): Value => {
  const [a, b] = [parseDate(later), parseDate(earlier)];
  return a === undefined || b === undefined ? null : formatTime(a - b);
};

const user = ofSession(({ account, client }) => `${account.name}@${client.host}`);
const database = ofSession(({ state }) => state.database);
const lower = textual(1, 1, (text) => text.toLowerCase());
const upper = textual(1, 1, (text) => text.toUpperCase());
const firstValue = (parameters: Arguments): Value => parameters.find((value) => value !== null) ?? null;

/** As on the servers, the clock stands still during a statement. */
const clock = (format: (instant: number, zone: string) => Value): SqlFunction => ({
  takes: [0, 0],
  call: (context) => zoned(0, (zone) => format(sourceTime(context), zone)).call(context, []),
});
const now = clock((instant, zone) => formatDate(toWallClock(instant, zone)));
const today = clock((instant, zone) => formatDate(toWallClock(instant, zone))?.slice(0, 10) ?? null);

export const GENERAL_FUNCTIONS: SqlFunctions = {
  version: { takes: [0, 0], call: (context) => readVariable(context, "version") },
  connection_id: ofSession(({ client }) => BigInt(client.id)),
  user,
  session_user: user,
  system_user: user,
  current_user: ofSession(({ account }) => `${account.name}@%`),
  database,
  schema: database,

  now,
  current_timestamp: now,
  curdate: today,
  current_date: today,
  utc_timestamp: clock(formatDate),
  unix_timestamp: unixTimestamp,
  timediff: textual(2, 2, timeDifference),

  concat: textual(1, ANY, (...texts) => texts.join("")),
  replace: textual(3, 3, replace),
  lower,
  lcase: lower,
  upper,
  ucase: upper,
  if: plain(3, 3, ([condition = null, then = null, otherwise = null]) => (toBoolean(condition) ? then : otherwise)),
  ifnull: plain(2, 2, firstValue),
  coalesce: plain(1, ANY, firstValue),
};
