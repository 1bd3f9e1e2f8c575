/** How `seed` and `compare` end when they do not finish. */

import { Effect } from "effect";
import { SnapshotError } from "../../snapshot/index.ts";
import { CommandFailure, EXIT } from "../failure.ts";
import { withLogging } from "../logger.ts";
import { oneLine } from "../output.ts";

/** A closed terminal must let the replica go on, as Ctrl-C does. */
const hangUp: Effect.Effect<never, CommandFailure> = Effect.callback((resume) => {
  const listener = (): void => resume(Effect.fail(new CommandFailure({ message: "", exitCode: EXIT.interrupted })));
  process.once("SIGHUP", listener);
  return Effect.sync(() => void process.off("SIGHUP", listener));
});

/** A refusal may list several obstacles, one on each line. */
const listObstacles = ({ message }: SnapshotError): Effect.Effect<never, CommandFailure> =>
  Effect.suspend(() => {
    for (const line of message.split("\n")) process.stderr.write(`binrelay: ${oneLine(line)}\n`);
    return Effect.fail(new CommandFailure({ message: "", exitCode: EXIT.failed }));
  });

export const withSnapshotEndings = <A, E>(command: Effect.Effect<A, E>): Effect.Effect<A, E | CommandFailure> =>
  Effect.raceFirst(command, hangUp).pipe(
    Effect.catch(
      (error): Effect.Effect<never, E | CommandFailure> =>
        error instanceof SnapshotError && error.reason === "refused" ? listObstacles(error) : Effect.fail(error),
    ),
    withLogging({ format: "text", level: "warn" }),
  );
