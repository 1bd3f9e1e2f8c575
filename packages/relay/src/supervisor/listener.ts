/** Puts a listening socket under the supervisor. */

import type { Server } from "node:net";
import { Effect, type Scope } from "effect";
import { supervise } from "./supervisor.ts";

const nextFault = (server: Server): Effect.Effect<never, Error> =>
  Effect.callback((resume) => {
    const forget = (): void => void server.off("error", fail).off("close", closed);
    const fail = (error: Error): void => {
      forget();
      resume(Effect.fail(error));
    };
    const closed = (): void => fail(new Error("its socket was closed"));
    server.on("error", fail).on("close", closed);
    return Effect.sync(forget);
  });

/** Call once `server` listens. A failure to accept is shown, and a socket that has closed is bound again with `bind`. */
export const superviseListener = (
  name: string,
  server: Server,
  bind: Effect.Effect<unknown, unknown>,
): Effect.Effect<void, never, Scope.Scope> =>
  supervise(
    name,
    Effect.andThen(
      Effect.suspend(() => (server.listening ? Effect.void : bind)),
      nextFault(server),
    ),
  );
