/** `binrelay feed`: lists a running relay's feeds, and resumes one that has halted. */

import { Effect, Schedule } from "effect";
import { Argument, Command } from "effect/cli";
import { askStatus, askToResume } from "../admin/index.ts";
import { CommandFailure, EXIT } from "./failure.ts";
import { json, locateDataDir, locationFlags, optional, toggle } from "./flags.ts";
import { print, printJson } from "./output.ts";
import { describeHalt, feedTable } from "./status.ts";

const list = Command.make("list", { ...locationFlags, json }, (flags) =>
  Effect.gen(function* () {
    const { feeds } = yield* askStatus(yield* locateDataDir(flags));
    yield* flags.json ? printJson(feeds) : print(feedTable(feeds));
  }),
).pipe(Command.withDescription("List the feeds, and why any has halted"));

/** A feed that is still working after this long is reported as it is. */
const WATCH = { schedule: Schedule.spaced("100 millis"), times: 50 };

const resume = Command.make(
  "resume",
  {
    name: Argument.String("feed").pipe(Argument.withDescription("The feed's name")),
    keep: toggle("keep", "Let through the change that the feed halted at"),
    drop: toggle("drop", "Leave out the change that the feed halted at"),
    skip: toggle("skip", "Leave out the whole transaction that the feed stopped at"),
    transaction: optional("transaction", "GTID", "Do nothing unless this is where the feed is halted"),
    ...locationFlags,
    json,
  },
  ({ name, transaction, ...flags }) =>
    Effect.gen(function* () {
      const [decision, ...others] = (["keep", "drop", "skip"] as const).filter((order) => flags[order]);
      if (others.length > 0) {
        return yield* new CommandFailure({
          message: "give --keep or --drop or --skip, not several",
          exitCode: EXIT.usage,
        });
      }
      const dataDir = yield* locateDataDir(flags);
      const before = yield* askToResume(dataDir, {
        feed: name,
        ...(decision && { decision }),
        ...(transaction !== undefined && { transaction }),
      });
      const after = yield* askStatus(dataDir).pipe(
        Effect.delay("100 millis"),
        Effect.map(({ feeds }) => feeds.find((feed) => feed.name === name) ?? before),
        Effect.repeat({ ...WATCH, until: (feed) => feed.halt !== null || feed.behindBytes === 0 }),
      );
      const place = before.halt?.transaction ? ` at ${before.halt.transaction}` : "";
      const resumed = `Resumed feed ${name}${place}${decision ? ` with the decision to ${decision}` : ""}`;
      yield* flags.json ? printJson(after) : print([resumed, ...describeHalt(after)]);
      if (after.halt) return yield* new CommandFailure({ message: "", exitCode: EXIT.unhealthy });
    }),
).pipe(
  Command.withShortDescription("Resume a halted feed"),
  Command.withDescription(
    "Resume a halted feed. A decision holds for that one plugin and change, so a transaction may need several; without one, the feed tries again. Exits with 3 if the feed halts again at once.",
  ),
  Command.withExamples([{ command: "binrelay feed resume analytics --drop --transaction 0-1-4711" }]),
);

export const feedCommand = Command.make("feed").pipe(
  Command.withDescription("List feeds, or resume one that has halted"),
  Command.withSubcommands([list, resume]),
);
