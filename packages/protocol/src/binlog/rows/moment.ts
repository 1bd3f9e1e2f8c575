/** Dates and times as fields, and as the text that SELECT gives. Zero dates and times beyond 24 hours are valid. */

export type TemporalType = "date" | "time" | "datetime" | "timestamp";

export interface Moment {
  readonly negative: boolean;
  readonly year: number;
  readonly month: number;
  readonly day: number;
  readonly hour: number;
  readonly minute: number;
  readonly second: number;
  readonly microsecond: number;
}

export const ZERO: Moment = {
  negative: false,
  year: 0,
  month: 0,
  day: 0,
  hour: 0,
  minute: 0,
  second: 0,
  microsecond: 0,
};

const MAX_TIME_HOURS = 838;

const pad = (value: number, digits: number = 2): string => String(value).padStart(digits, "0");

export const formatMoment = (moment: Moment, type: TemporalType, scale: number): string => {
  const date = `${pad(moment.year, 4)}-${pad(moment.month)}-${pad(moment.day)}`;
  if (type === "date") return date;
  const fraction = scale > 0 ? `.${pad(moment.microsecond, 6).slice(0, scale)}` : "";
  const time = `${pad(moment.hour)}:${pad(moment.minute)}:${pad(moment.second)}${fraction}`;
  return type === "time" ? `${moment.negative ? "-" : ""}${time}` : `${date} ${time}`;
};

const DATE = String.raw`(?<year>\d{4})-(?<month>\d\d)-(?<day>\d\d)`;
const TIME = String.raw`(?<hour>\d{1,3}):(?<minute>[0-5]\d):(?<second>[0-5]\d)(?:\.(?<fraction>\d{1,6}))?`;
const DATETIME = new RegExp(`^${DATE}(?:[ T]${TIME})?$`);
const PATTERNS: Readonly<Record<TemporalType, RegExp>> = {
  date: new RegExp(`^${DATE}$`),
  time: new RegExp(`^(?<sign>-)?${TIME}$`),
  datetime: DATETIME,
  timestamp: DATETIME,
};

/** Undefined unless `text` is of that type and needs no more than `scale` digits after the point. */
export const parseMoment = (text: string, type: TemporalType, scale: number): Moment | undefined => {
  const fields = PATTERNS[type].exec(text)?.groups;
  if (!fields) return undefined;
  const field = (name: string): number => Number(fields[name] ?? 0);
  const moment: Moment = {
    negative: fields.sign !== undefined,
    year: field("year"),
    month: field("month"),
    day: field("day"),
    hour: field("hour"),
    minute: field("minute"),
    second: field("second"),
    microsecond: Number((fields.fraction ?? "").padEnd(6, "0")),
  };
  const inRange = moment.month <= 12 && moment.day <= 31 && moment.hour <= (type === "time" ? MAX_TIME_HOURS : 23);
  return inRange && moment.microsecond % 10 ** (6 - scale) === 0 ? moment : undefined;
};
