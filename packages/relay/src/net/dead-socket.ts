/** Clearing the way for a listener on a Unix socket. */

import { lstatSync, unlinkSync } from "node:fs";
import { createConnection } from "node:net";
import { Effect } from "effect";

/** Removes the socket file that a killed relay leaves. Anything else at the path is left for the bind to report. */
export function removeDeadSocket(path: string): Effect.Effect<void> {
  const isDead = Effect.callback<boolean>((resume) => {
    const probe = createConnection(path, () => {
      probe.destroy();
      resume(Effect.succeed(false));
    });
    probe.on("error", (error: NodeJS.ErrnoException) => resume(Effect.succeed(error.code === "ECONNREFUSED")));
  });
  return Effect.ignore(
    Effect.flatMap(isDead, (dead) => Effect.try(() => dead && lstatSync(path).isSocket() && unlinkSync(path))),
  );
}
