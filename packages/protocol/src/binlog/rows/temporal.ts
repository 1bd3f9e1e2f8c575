/** The stored forms of dates and times: MySQL 5.6's, the ones before them, and MariaDB 5.3's fractional ones. */

import { ProtocolError } from "../../bytes.ts";
import { type Column, columnLabel } from "./column.ts";
import { bigEndian, littleEndian, readBigEndian, readLittleEndian } from "./integers.ts";
import { formatMoment, type Moment, parseMoment, type TemporalType, ZERO } from "./moment.ts";

/** Every form is one integer whose digits, in a mixed radix, are the fields. */
interface Layout {
  readonly width: number;
  read(bytes: Buffer): Moment;
  write(moment: Moment): Buffer | undefined;
}

/** From the least significant. The last field takes what is left. */
type Radixes = readonly (readonly [field: Exclude<keyof Moment, "negative">, radix: bigint])[];

const UNBOUNDED = 1n << 64n;
const clock = (radix: bigint, hours: bigint): Radixes => [
  ["second", radix],
  ["minute", radix],
  ["hour", hours],
];
const calendar = (days: bigint, months: bigint): Radixes => [
  ["day", days],
  ["month", months],
  ["year", UNBOUNDED],
];

/** `unit` is the microseconds in one step of the stored fraction. */
const split = (packed: bigint, radixes: Radixes, unit: number): Moment => {
  const moment = { ...ZERO, negative: packed < 0n };
  let rest = packed < 0n ? -packed : packed;
  for (const [field, radix] of radixes) {
    moment[field] = Number(rest % radix);
    rest /= radix;
  }
  moment.microsecond *= unit;
  return moment;
};

const join = (moment: Moment, radixes: Radixes, unit: number): bigint => {
  const digits = { ...moment, microsecond: moment.microsecond / unit };
  const magnitude = radixes.reduceRight((packed, [field, radix]) => packed * radix + BigInt(digits[field]), 0n);
  return moment.negative ? -magnitude : magnitude;
};

const signedLittleEndian = (width: number, radixes: Radixes): Layout => ({
  width,
  read: (bytes: Buffer): Moment => split(BigInt.asIntN(8 * width, readLittleEndian(bytes)), radixes, 1),
  write: (moment: Moment): Buffer => littleEndian(join(moment, radixes, 1), width),
});

const biasedBigEndian = (width: number, bias: bigint, radixes: Radixes, unit: number): Layout => ({
  width,
  read: (bytes: Buffer): Moment => split(readBigEndian(bytes) - bias, radixes, unit),
  write: (moment: Moment): Buffer => bigEndian(join(moment, radixes, unit) + bias, width),
});

const epochSeconds = ({ year, month, day, hour, minute, second }: Moment): number | undefined => {
  if (year + month + day + hour + minute + second === 0) return 0;
  const date = new Date(Date.UTC(year, month - 1, day, hour, minute, second));
  const seconds = date.getTime() / 1000;
  const exists = date.getUTCFullYear() === year && date.getUTCMonth() === month - 1;
  return exists && seconds >= 0 && seconds < 2 ** 32 ? seconds : undefined;
};

/** Seconds since 1970 in UTC, then a big-endian fraction. Zero is the zero date. */
const timestamp = (order: "LE" | "BE", fractionWidth: number, unit: number): Layout => ({
  width: 4 + fractionWidth,
  read: (bytes: Buffer): Moment => {
    const date = new Date(bytes[`readUInt32${order}`](0) * 1000);
    const microsecond = Number(readBigEndian(bytes.subarray(4))) * unit;
    if (date.getTime() === 0 && microsecond === 0) return ZERO;
    return {
      negative: false,
      year: date.getUTCFullYear(),
      month: date.getUTCMonth() + 1,
      day: date.getUTCDate(),
      hour: date.getUTCHours(),
      minute: date.getUTCMinutes(),
      second: date.getUTCSeconds(),
      microsecond,
    };
  },
  write: (moment: Moment): Buffer | undefined => {
    const seconds = epochSeconds(moment);
    if (seconds === undefined) return undefined;
    const bytes = bigEndian(BigInt(moment.microsecond / unit), 4 + fractionWidth);
    bytes[`writeUInt32${order}`](seconds, 0);
    return bytes;
  },
});

const PACKED_TIME = clock(64n, UNBOUNDED);
const PACKED_DATETIME = [...clock(64n, 32n), ...calendar(32n, 13n)];

const current = (type: TemporalType, scale: number): Layout => {
  const fractionWidth = Math.ceil(scale / 2);
  const unit = 100 ** (3 - fractionWidth);
  if (type === "timestamp") return timestamp("BE", fractionWidth, unit);
  const width = (type === "time" ? 3 : 5) + fractionWidth;
  const fraction = ["microsecond", 1n << BigInt(8 * fractionWidth)] as const;
  const radixes = [fraction, ...(type === "time" ? PACKED_TIME : PACKED_DATETIME)];
  return biasedBigEndian(width, 1n << BigInt(8 * width - 1), radixes, unit);
};

const oldWhole = (type: TemporalType): Layout => {
  if (type === "timestamp") return timestamp("LE", 0, 1);
  if (type === "time") return signedLittleEndian(3, clock(100n, UNBOUNDED));
  return signedLittleEndian(8, [...clock(100n, 100n), ...calendar(100n, 100n)]);
};

const OLD_TIME_BIAS_SECONDS = 839n * 3600n;

const oldFractional = (type: TemporalType, scale: number): Layout => {
  const unit = 10 ** (6 - scale);
  if (type === "timestamp") return timestamp("BE", Math.ceil(scale / 2), unit);
  const steps = 10n ** BigInt(scale);
  const fraction = ["microsecond", steps] as const;
  const growth = Math.floor(scale / 3);
  return type === "time"
    ? biasedBigEndian(4 + growth, OLD_TIME_BIAS_SECONDS * steps, [fraction, ...clock(60n, UNBOUNDED)], unit)
    : biasedBigEndian(6 + growth, 0n, [fraction, ...clock(60n, 24n), ...calendar(32n, 13n)], unit);
};

const DATE = signedLittleEndian(3, calendar(32n, 16n));

const byScale = (make: (type: TemporalType, scale: number) => Layout): Readonly<Record<string, readonly Layout[]>> =>
  Object.fromEntries(
    (["time", "datetime", "timestamp"] as const).map((type) => [
      type,
      Array.from({ length: 7 }, (_, scale) => make(type, scale)),
    ]),
  );
const CURRENT = byScale(current);
const OLD = byScale((type, scale) => (scale === 0 ? oldWhole(type) : oldFractional(type, scale)));

const layoutOf = (column: Column): Layout => {
  const layout = column.type === "date" ? DATE : (column.oldFormat ? OLD : CURRENT)[column.type]?.[column.scale ?? -1];
  if (layout) return layout;
  throw new ProtocolError(
    `column ${columnLabel(column)} is a ${column.type} in MariaDB's old format, whose size the binlog does not give; ` +
      "state its fraction digits, or rebuild the table (ALTER TABLE ... FORCE) with mysql56_temporal_format=ON",
  );
};

export const temporalWidth = (column: Column): number => layoutOf(column).width;

export const decodeTemporal = (bytes: Buffer, column: Column, type: TemporalType): string =>
  formatMoment(layoutOf(column).read(bytes), type, column.scale ?? 0);

export const encodeTemporal = (text: string, column: Column, type: TemporalType): Buffer | undefined => {
  const layout = layoutOf(column);
  const moment = parseMoment(text, type, column.scale ?? 0);
  return moment && layout.write(moment);
};

/** A date or time inside binary JSON: eight little-endian bytes, the low three being microseconds. */
export const decodePackedTemporal = (packed: bigint, type: TemporalType): string => {
  const radixes = [["microsecond", 1n << 24n] as const, ...(type === "time" ? PACKED_TIME : PACKED_DATETIME)];
  return formatMoment(split(packed, radixes, 1), type, 6);
};
