/** Schemas for quantities that people write as text, in the configuration and in plugins' options. */

import { Effect, Schema, SchemaGetter, SchemaIssue } from "effect";

/** Text that `parse` turns into a value, or into undefined if it is not what is `expected`. */
export const parsed = <A, Text>(
  from: Schema.Codec<Text>,
  expected: string,
  parse: (text: string) => A | undefined,
): Schema.Codec<A, Text> =>
  from.pipe(
    Schema.decodeTo(
      Schema.declare((_: unknown): _ is A => true),
      {
        decode: SchemaGetter.transformEffect((text: Text) => {
          const value = parse(String(text).trim());
          return value === undefined ? Effect.fail(new SchemaIssue.InvalidValue({ expected })) : Effect.succeed(value);
        }),
        encode: SchemaGetter.forbidden(() => "a configuration is only ever read"),
      },
    ),
  );

export const text = <A>(expected: string, parse: (text: string) => A | undefined): Schema.Codec<A, string> =>
  parsed(Schema.String.annotate({ expected }), expected, parse);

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

/** In milliseconds. */
export const Age = text("a duration above zero with its unit, such as 12h or 7 days", (age) =>
  quantity(age, timeUnit, Number.MAX_SAFE_INTEGER),
);

/** In milliseconds. Node's timers overflow just short of 25 days. */
export const Timeout = text("a duration from 1ms to 24 days with its unit, such as 500ms or 10s", (timeout) =>
  quantity(timeout, timeUnit, 24 * DAY_MS),
);

/** `GB` is decimal; `GiB` is binary, and so is `G`, as in my.cnf. */
const sizeUnit = (unit: string): number | undefined => {
  if (/^(b|bytes?)?$/.test(unit)) return 1;
  const [, prefix, suffix] = /^([kmgtp])(b|ib|i)?$/.exec(unit) ?? [];
  return prefix ? (suffix === "b" ? 1000 : 1024) ** ("kmgtp".indexOf(prefix) + 1) : undefined;
};

/** In bytes. */
export const Size = parsed(
  Schema.Union([Schema.String, Schema.Int]),
  "a size above zero, such as 500MB or 1 GiB",
  (size) => quantity(size, sizeUnit, Number.MAX_SAFE_INTEGER),
);
