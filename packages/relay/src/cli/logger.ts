/** The relay's log: one line for each entry, readable or JSON, on standard error. */

import { Cause, Effect, Formatter, Logger, type LogLevel, Predicate, References } from "effect";
import type { LoggingSettings } from "../config/index.ts";
import { oneLine } from "./output.ts";

const LEVELS: Record<LoggingSettings["level"], LogLevel.LogLevel> = {
  debug: "Debug",
  info: "Info",
  warn: "Warn",
  error: "Error",
};

const asText = (value: unknown): string => (Predicate.isString(value) ? value : Formatter.format(value));

export const formatEntry = (format: LoggingSettings["format"], entry: Logger.Options<unknown>): string => {
  const time = entry.date.toISOString();
  const level = entry.logLevel.toLowerCase();
  const message = [entry.message].flat().map(asText).join(" ");
  const details = Object.entries(entry.fiber.getRef(References.CurrentLogAnnotations)).map(
    ([name, value]): [string, string] => [name, asText(value)],
  );
  if (entry.cause.reasons.length > 0) details.push(["cause", Cause.pretty(entry.cause)]);
  if (format === "json") {
    const own = { time, level, message };
    return oneLine(JSON.stringify({ ...own, ...Object.fromEntries(details.filter(([name]) => !(name in own))) }));
  }
  const suffix = details.map(([name, value]) => ` ${name}=${/^[\w.:-]+$/.test(value) ? value : JSON.stringify(value)}`);
  return oneLine(`${time} ${level.toUpperCase().padEnd(5)} ${message}${suffix.join("")}`);
};

export const withLogging =
  ({ format, level }: LoggingSettings = { format: "text", level: "info" }) =>
  <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
    effect.pipe(
      Effect.provide(Logger.layer([Logger.make((entry) => process.stderr.write(`${formatEntry(format, entry)}\n`))])),
      Effect.provideService(References.MinimumLogLevel, LEVELS[level]),
    );
