/** The Schema of an option that is a length of time. */

import { parseDuration } from "@binrelay/protocol/quantities";
import { Effect, Schema, SchemaGetter, SchemaIssue } from "effect";

const expected = "a duration from 1ms to 24 days with its unit, such as 500ms or 10s";

/** Node's timers overflow just short of 25 days. */
const MAX_MS = 24 * 86_400_000;

const decode = (text: string): Effect.Effect<number, SchemaIssue.Issue> => {
  const ms = parseDuration(text.trim(), MAX_MS);
  return ms === undefined ? Effect.fail(new SchemaIssue.InvalidValue({ expected })) : Effect.succeed(ms);
};

/** In milliseconds. */
export const Timeout: Schema.Codec<number, string> = Schema.String.annotate({ expected }).pipe(
  Schema.decodeTo(Schema.Number, {
    decode: SchemaGetter.transformEffect(decode),
    encode: SchemaGetter.transform((ms: number) => `${ms}ms`),
  }),
);
