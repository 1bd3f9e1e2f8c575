/** Durations and sizes as people write them. Each parser gives undefined for what is not one, or not above zero. */

const quantity = (text: string, unitOf: (unit: string) => number | undefined, max: number): number | undefined => {
  const [, digits, unit] = /^(\d+(?:\.\d+)?)\s*([a-z]*)$/.exec(text.toLowerCase()) ?? [];
  const value = Math.round(Number(digits) * (unitOf(unit ?? "") ?? Number.NaN));
  return value >= 1 && value <= max ? value : undefined;
};

const DAY_MS = 86_400_000;
const TIME_UNITS: ReadonlyArray<readonly [RegExp, number]> = [
  [/^(ms|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, DAY_MS],
  [/^(w|weeks?)$/, 7 * DAY_MS],
];
const timeUnit = (unit: string): number | undefined => TIME_UNITS.find(([names]) => names.test(unit))?.[1];

/** `GB` is decimal; `GiB` is binary, and so is `G`, as in my.cnf. */
const sizeUnit = (unit: string): number | undefined => {
  if (/^(b|bytes?)?$/.test(unit)) return 1;
  const [, prefix, suffix] = /^([kmgtp])(b|ib|i)?$/.exec(unit) ?? [];
  return prefix ? (suffix === "b" ? 1000 : 1024) ** ("kmgtp".indexOf(prefix) + 1) : undefined;
};

/** In milliseconds. */
export const parseDuration = (text: string, max: number = Number.MAX_SAFE_INTEGER): number | undefined =>
  quantity(text, timeUnit, max);

/** In bytes. */
export const parseSize = (text: string): number | undefined => quantity(text, sizeUnit, Number.MAX_SAFE_INTEGER);
