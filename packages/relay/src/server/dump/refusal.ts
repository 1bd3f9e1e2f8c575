/** A dump that cannot be served as it was asked for. */

import { ProtocolError } from "@binrelay/protocol";
import { Effect } from "effect";
import { LogError } from "../../log/index.ts";

export const refuse = (message: string): LogError => new LogError({ reason: "position", message });

/** Runs code that throws a `ProtocolError` at what the replica asked for. */
export const refusing = <A>(run: () => A): Effect.Effect<A, LogError> =>
  Effect.try({
    try: run,
    catch: (error) => {
      if (error instanceof ProtocolError) return refuse(error.message);
      throw error;
    },
  });
