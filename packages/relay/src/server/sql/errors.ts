/** The errors that a statement can end in, under the numbers that clients know from the servers. */

import { ProtocolError } from "@binrelay/protocol";
import { Data, Effect } from "effect";

export class SqlError extends Data.TaggedError("SqlError")<{
  readonly code: number;
  readonly sqlState: string;
  readonly message: string;
}> {}

const ERRORS = {
  /** Replicas take this one for a network fault, and try again. */
  notReady: [1053, "08S01"],
  storage: [1024, "HY000"],
  unknownColumn: [1054, "42S22"],
  syntax: [1064, "42000"],
  emptyQuery: [1065, "42000"],
  unknownConnection: [1094, "HY000"],
  tooBig: [1104, "42000"],
  noSuchTable: [1146, "42S02"],
  unknownVariable: [1193, "HY000"],
  wrongArguments: [1210, "HY000"],
  commandFailed: [1220, "HY000"],
  denied: [1227, "42000"],
  wrongValue: [1231, "42000"],
  unsupported: [1235, "42000"],
  readOnlyVariable: [1238, "HY000"],
  unknownTimeZone: [1298, "HY000"],
  unknownFunction: [1305, "42000"],
  interrupted: [1317, "70100"],
  unknownLog: [1373, "HY000"],
  logInUse: [1378, "HY000"],
  argumentCount: [1582, "42000"],
  outOfRange: [1690, "22003"],
  malformedGtidSet: [1772, "HY000"],
  malformedGtidList: [1941, "HY000"],
} as const;

type ErrorName = keyof typeof ERRORS;

export const sqlError = (name: ErrorName, message: string): SqlError => {
  const [code, sqlState] = ERRORS[name];
  return new SqlError({ code, sqlState, message });
};

const EXCERPT_LENGTH = 80;

/** A client's own text, quoted and short enough for a message. */
export const excerpt = (text: string): string => `'${text.slice(0, EXCERPT_LENGTH)}'`;

/** Runs code that throws. A `ProtocolError` becomes the error `malformed`; anything unforeseen is a defect. */
export const attempt = <A>(run: () => A, malformed: ErrorName = "syntax"): Effect.Effect<A, SqlError> =>
  Effect.suspend(() => {
    try {
      return Effect.succeed(run());
    } catch (error) {
      if (error instanceof SqlError) return Effect.fail(error);
      return error instanceof ProtocolError ? Effect.fail(sqlError(malformed, error.message)) : Effect.die(error);
    }
  });
