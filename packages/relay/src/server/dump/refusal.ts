/** A dump that cannot be served as it was asked for. */

import { ProtocolError } from "@binrelay/protocol";
import { Data, Effect } from "effect";
import { LogError } from "../../log/index.ts";

export const refuse = (message: string): LogError => new LogError({ reason: "position", message });

/** Ends a dump with an error after which a replica connects again, and so makes its checks again. */
export class Reconnect extends Data.TaggedError("Reconnect")<{ readonly message: string }> {}

/** Error messages are cut at 512 bytes, and the advice comes last. */
export const brief = (gtids: string): string => `"${gtids.length > 150 ? `${gtids.slice(0, 150)}...` : gtids}"`;

/** Runs code that throws a `ProtocolError` at what the replica asked for. */
export const refusing = <A>(run: () => A): Effect.Effect<A, LogError> =>
  Effect.try({
    try: run,
    catch: (error) => {
      if (error instanceof ProtocolError) return refuse(error.message);
      throw error;
    },
  });
