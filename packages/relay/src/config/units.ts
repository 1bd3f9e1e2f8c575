/** Schemas for quantities that people write as text in the configuration. */

import { parseDuration, parseSize } from "@binrelay/protocol/quantities";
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

/** In milliseconds. */
export const Age = text("a duration above zero with its unit, such as 12h or 7 days", parseDuration);

/** In bytes. */
export const Size = parsed(
  Schema.Union([Schema.String, Schema.Int]),
  "a size above zero, such as 500MB or 1 GiB",
  parseSize,
);

export { Timeout } from "@binrelay/plugins/api";
