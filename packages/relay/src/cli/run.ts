/** `binrelay run`: the relay itself, until it is told to stop. */

import { setFlagsFromString } from "node:v8";
import { Effect, Queue, type Scope } from "effect";
import { Command } from "effect/cli";
import { serveAdmin } from "../admin/index.ts";
import { hasSource, LOG_FORMATS, LOG_LEVELS, type RelaySettings } from "../config/index.ts";
import { makeRelay } from "../relay.ts";
import { superviseEvery } from "../supervisor/index.ts";
import { CommandFailure, EXIT } from "./failure.ts";
import { optional, settingsFlags, settingsOf } from "./flags.ts";
import { withLogging } from "./logger.ts";
import { reload } from "./reload.ts";

type Failure = { readonly message: string };

/** A signal that arrives early or during a reload is kept, and several count as one. */
const hangUps = Effect.gen(function* () {
  const queue = yield* Queue.dropping<void>(1);
  const listener = (): void => void Queue.offerUnsafe(queue, undefined);
  yield* Effect.acquireRelease(
    Effect.sync(() => process.on("SIGHUP", listener)),
    () => Effect.sync(() => process.off("SIGHUP", listener)),
  );
  return queue;
});

const serve = Effect.fnUntraced(function* (
  settings: RelaySettings,
  load: Effect.Effect<RelaySettings, Failure>,
): Effect.fn.Return<never, Failure, Scope.Scope> {
  // On a large machine V8 lets garbage grow to four times the live heap, which with many readers is most of the memory.
  // Much less than this leaves no room for the young generation, and then every collection is a full one.
  setFlagsFromString("--heap-growing-percent=100");
  if (!hasSource(settings) && settings.server.accounts.length === 0) {
    return yield* Effect.fail({
      message: "a relay with no source has no account to copy; list users in a configuration file",
    });
  }
  const signals = yield* hangUps;
  const relay = yield* makeRelay(settings);
  yield* relay.supervising(serveAdmin(relay, settings));
  yield* relay.supervising(superviseEvery("reload", Queue.take(signals), reload(relay, settings, load)));
  return yield* Effect.never;
});

export const runCommand = Command.make(
  "run",
  {
    ...settingsFlags,
    logFormat: optional("log-format", LOG_FORMATS.join("|"), "Default: text"),
    logLevel: optional("log-level", LOG_LEVELS.join("|"), "Default: info"),
  },
  (flags) =>
    Effect.flatMap(settingsOf(flags), (settings) =>
      Effect.scoped(serve(settings, settingsOf(flags))).pipe(
        Effect.onInterrupt(() => Effect.logInfo("stopped")),
        Effect.tapError(({ message }) => Effect.logError(message)),
        Effect.mapError(() => new CommandFailure({ message: "", exitCode: EXIT.failed })),
        withLogging(settings.logging),
      ),
    ),
).pipe(
  Command.withShortDescription("Run the relay"),
  Command.withDescription("Run the relay. SIGTERM stops it cleanly; SIGHUP reloads the configuration file."),
  Command.withExamples([
    { command: "binrelay run --source mysql://repl:secret@db1:3306 --http 9307", description: "Serve an exact copy" },
    {
      command: "binrelay run --source mysql://repl:secret@db1 --include shop --exclude shop.cards",
      description: "Serve one database, less one table",
    },
    { command: "binrelay run --config binrelay.yaml", description: "Run from a file" },
  ]),
);
