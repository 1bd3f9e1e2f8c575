/** Dates and times as Debezium gives them: days, milliseconds or microseconds since 1970, and timestamps as text. */

import type { Cell, Column } from "@binrelay/protocol/rows";

const DAY_MS = 86_400_000;

/** Where the fields are in `YYYY-MM-DD hh:mm:ss.ffffff`. */
const At = { year: 0, month: 5, day: 8, hour: 11, minute: 14, second: 17, fraction: 20 } as const;

const twoDigits = (text: string, at: number): number => (text.charCodeAt(at) - 48) * 10 + text.charCodeAt(at + 1) - 48;

const microseconds = (fraction: string): number => (fraction === "" ? 0 : Number(fraction.padEnd(6, "0")));

/** Undefined for a date with a zero in it. Like Debezium, it takes the years below 100 for 1970 to 2069. */
const midnightMs = (text: string): number | undefined => {
  const year = twoDigits(text, At.year) * 100 + twoDigits(text, At.year + 2);
  const [month, day] = [twoDigits(text, At.month), twoDigits(text, At.day)];
  if (year === 0 || month === 0 || day === 0) return undefined;
  return Date.UTC(year < 70 ? year + 2000 : year, month - 1, day);
};

export const dateEncoder =
  ({ nullable }: Column) =>
  ({ value }: Cell): string => {
    const ms = midnightMs(value as string);
    return ms === undefined ? (nullable ? "null" : "0") : String(ms / DAY_MS);
  };

export const datetimeEncoder =
  ({ nullable, scale = 0 }: Column) =>
  ({ value }: Cell): string => {
    const text = value as string;
    const midnight = midnightMs(text);
    if (midnight === undefined) return nullable ? "null" : "0";
    const seconds = (twoDigits(text, At.hour) * 60 + twoDigits(text, At.minute)) * 60 + twoDigits(text, At.second);
    const [ms, fraction] = [midnight + seconds * 1000, microseconds(text.slice(At.fraction))];
    return String(scale <= 3 ? ms + fraction / 1000 : BigInt(ms) * 1000n + BigInt(fraction));
  };

export const timestampEncoder =
  ({ nullable }: Column) =>
  ({ value }: Cell): string => {
    const text = value as string;
    if (text.startsWith("0000")) return nullable ? "null" : '"1970-01-01T00:00:00Z"';
    return `"${text.slice(0, At.hour - 1)}T${text.slice(At.hour)}Z"`;
  };

export const encodeTime = ({ value }: Cell): string => {
  const [, sign, hours, minutes, seconds, fraction = ""] =
    /^(-?)(\d+):(\d+):(\d+)\.?(\d+)?$/.exec(value as string) ?? [];
  const total = ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1e6 + microseconds(fraction);
  return String(sign ? -total : total);
};
