/** The `binrelay` command: its subcommands, and how each kind of ending becomes a line and an exit code. */

import * as NodeServices from "@effect/platform-node/NodeServices";
import { Cause, Effect, Exit, Predicate, Runtime } from "effect";
import { CliConfig, CliError, CliOutput, Command, GlobalFlag } from "effect/cli";
import manifest from "../../../../package.json" with { type: "json" };
import { ConfigError } from "../config/index.ts";
import { prepareExit } from "./exit.ts";
import { CommandFailure, EXIT } from "./failure.ts";
import { oneLine } from "./output.ts";
import { loadSubcommands, type Subcommand } from "./subcommands.ts";

const withSubcommands = (subcommands: ReadonlyArray<Subcommand>): Command.Command<string, object, object, unknown> =>
  Command.make<string>("binrelay").pipe(
    Command.withDescription(
      "A replication relay for MySQL and MariaDB. Exit codes: 0 done, 1 failed, 2 bad usage or configuration, 3 running but unhealthy.",
    ),
    Command.withSubcommands(subcommands),
  );

const complain = (message: string): void => void process.stderr.write(`binrelay: ${oneLine(message)}\n`);

/** A stray word may be a URL that lost its flag, or the rest of a password with a space in it. */
const usageProblem = (error: CliError.NonShowHelpErrors): string => {
  if (error._tag === "UnexpectedArgument") return "unexpected argument; is a flag or a pair of quotes missing?";
  return error.message.replace(/:\/\/.*@/s, "://…@").replace(/\s*\n\s*/g, " ");
};

/** The library would print the whole help before the mistake, on standard output. */
const presenter: CliOutput.Presenter = {
  present: (event) => {
    if (event._tag !== "InvalidInvocation") return CliOutput.defaultPresenter.present(event);
    const [first] = event.errors.map(usageProblem);
    return Effect.sync(() => complain(`${first} (see "${event.commandPath.join(" ")} --help")`));
  },
};

const report = (error: unknown): number => {
  if (CliError.isCliError(error)) return error._tag === "ShowHelp" && error.errors.length === 0 ? EXIT.ok : EXIT.usage;
  const message = Predicate.hasProperty(error, "message") ? String(error.message) : String(error);
  if (message !== "") complain(message);
  if (error instanceof CommandFailure) return error.exitCode;
  return error instanceof ConfigError ? EXIT.usage : EXIT.failed;
};

const exitCodeOf = (exit: Exit.Exit<unknown, unknown>): number => {
  if (Exit.isSuccess(exit)) return EXIT.ok;
  if (!Cause.hasInterruptsOnly(exit.cause)) return report(Cause.squash(exit.cause));
  // A signal is how a relay is meant to end. Any other command was cut short.
  return process.argv[2] === "run" ? EXIT.ok : EXIT.interrupted;
};

const runMain = Runtime.makeRunMain(({ fiber }) => {
  const exitWith = prepareExit();
  fiber.addObserver((exit) => exitWith(exitCodeOf(exit)));
  // Once each, so that a second signal ends a shutdown that hangs.
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => fiber.interruptUnsafe(fiber.id));
});

export const main = (): void => {
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    // As in `binrelay inspect FILE | head`.
    if (error.code === "EPIPE") process.exit(EXIT.ok);
    process.exit(report(error));
  });
  // Losing the log must not stop a relay that commits are waiting on.
  process.stderr.on("error", () => {});
  Effect.promise(() => loadSubcommands(process.argv[2])).pipe(
    Effect.flatMap((subcommands) => Command.run(withSubcommands(subcommands), { version: manifest.version })),
    Effect.provide([
      NodeServices.layer,
      CliOutput.layerPresenter(presenter),
      CliConfig.layer({ builtIns: [GlobalFlag.Help, GlobalFlag.Version, GlobalFlag.Completions] }),
    ]),
    runMain({ disableErrorReporting: true }),
  );
};
