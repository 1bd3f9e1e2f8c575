/** Dates as SQL writes them. A wall-clock time is held as the milliseconds that it would be in UTC. */

import { excerpt, sqlError } from "./errors.ts";
import type { IntervalUnit } from "./parser/index.ts";
import type { Value } from "./values.ts";

const DATE = /^(\d{4})-(\d\d?)-(\d\d?)(?:[ T](\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.\d{1,6})?)?)?)?$/;
const OFFSET = /^(?:GMT)?([-+])(\d\d?):([0-5]\d)$/;
const MINUTE_MS = 60_000;
const UNIT_SECONDS = { SECOND: 1, MINUTE: 60, HOUR: 3600, DAY: 86_400, WEEK: 604_800 } as const;

/** Null outside the years that SQL can write. */
export const formatDate = (wall: number): string | null => {
  const year = new Date(wall).getUTCFullYear();
  return year >= 1000 && year <= 9999 ? new Date(wall).toISOString().slice(0, 19).replace("T", " ") : null;
};

/** Undefined for anything but a date that exists. */
export const parseDate = (value: Value): number | undefined => {
  const fields = DATE.exec(String(value))?.slice(1);
  if (fields === undefined) return undefined;
  const [year, month, day, hour, minute, second] = fields.map((field) => (field ?? "").padStart(2, "0"));
  const text = `${year}-${month}-${day} ${hour}:${minute}:${second}`;
  const wall = Date.parse(`${text.replace(" ", "T")}Z`);
  return formatDate(wall) === text ? wall : undefined;
};

export const shiftDate = (wall: number, count: number, unit: IntervalUnit): number => {
  if (unit !== "MONTH" && unit !== "YEAR") return wall + Math.round(count) * UNIT_SECONDS[unit] * 1000;
  const date = new Date(wall);
  const day = date.getUTCDate();
  date.setUTCMonth(date.getUTCMonth() + Math.round(count) * (unit === "YEAR" ? 12 : 1));
  // A day that the month lacks becomes its last.
  if (date.getUTCDate() !== day) date.setUTCDate(0);
  return date.getTime();
};

/** How far a value of `time_zone` is ahead of UTC at an instant. SYSTEM is the relay's own zone. Throws a `SqlError`. */
const offsetMs = (zone: string, instant: number): number => {
  if (zone.toUpperCase() === "SYSTEM") return -new Date(instant).getTimezoneOffset() * MINUTE_MS;
  const [, sign, hours = 0, minutes = 0] = OFFSET.exec(zone) ?? OFFSET.exec(namedOffset(zone, instant)) ?? [];
  return (sign === "-" ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
};

const namedOffset = (timeZone: string, instant: number): string => {
  try {
    const parts = new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" }).formatToParts(instant);
    return parts.find((part) => part.type === "timeZoneName")?.value ?? "";
  } catch {
    throw sqlError("unknownTimeZone", `Unknown or incorrect time zone: ${excerpt(timeZone)}`);
  }
};

export const toWallClock = (instant: number, zone: string): number => instant + offsetMs(zone, instant);

export const toInstant = (wall: number, zone: string): number => wall - offsetMs(zone, wall - offsetMs(zone, wall));

/** A span as `[-]HH:MM:SS`. */
export const formatTime = (ms: number): string => {
  const seconds = Math.abs(ms) / 1000;
  const fields = [seconds / 3600, (seconds / 60) % 60, seconds % 60];
  return (ms < 0 ? "-" : "") + fields.map((field) => String(Math.floor(field)).padStart(2, "0")).join(":");
};
