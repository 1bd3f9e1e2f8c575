/** `binrelay stream`: lists a running relay's streams, and resumes one that has halted. */

import { Effect, Schedule } from "effect";
import { Argument, Command } from "effect/cli";
import { askStatus, askToResumeStream } from "../admin/index.ts";
import { CommandFailure, EXIT } from "./failure.ts";
import { json, locateDataDir, locationFlags, optional, toggle } from "./flags.ts";
import { print, printJson } from "./output.ts";
import { describeStreamHalt, streamTable } from "./stream-status.ts";

const list = Command.make("list", { ...locationFlags, json }, (flags) =>
  Effect.gen(function* () {
    const { streams } = yield* askStatus(yield* locateDataDir(flags));
    yield* flags.json ? printJson(streams) : print(streamTable(streams));
  }),
).pipe(Command.withDescription("List the streams, and why any has halted"));

/** A stream that is still working after this long is reported as it is. */
const WATCH = { schedule: Schedule.spaced("100 millis"), times: 50 };

const resume = Command.make(
  "resume",
  {
    name: Argument.String("stream").pipe(Argument.withDescription("The stream's name")),
    drop: toggle("drop", "Leave out the record, statement or table's rows that the stream halted at"),
    skip: toggle("skip", "Leave out the whole transaction that the stream halted at"),
    from: optional("from", "POSITION", "Go on from oldest, current, a file name or a GTID position"),
    transaction: optional("transaction", "GTID", "Do nothing unless this is where the stream is halted"),
    ...locationFlags,
    json,
  },
  ({ name, transaction, from, ...flags }) =>
    Effect.gen(function* () {
      const decisions = (["drop", "skip"] as const).filter((order) => flags[order]);
      if (decisions.length + Number(from !== undefined) > 1) {
        const message = "give --drop or --skip or --from, not several";
        return yield* new CommandFailure({ message, exitCode: EXIT.usage });
      }
      const [decision] = decisions;
      const dataDir = yield* locateDataDir(flags);
      const before = yield* askToResumeStream(dataDir, {
        stream: name,
        ...(decision && { decision }),
        ...(from !== undefined && { from }),
        ...(transaction !== undefined && { transaction }),
      });
      const after = yield* askStatus(dataDir).pipe(
        Effect.map(({ streams }) => streams.find((stream) => stream.name === name) ?? before),
        Effect.repeat({
          ...WATCH,
          until: ({ halt, state, behindBytes }) => halt !== null || (state === "following" && behindBytes === 0),
        }),
      );
      const place = from ? ` from ${from}` : before.halt?.transaction ? ` at ${before.halt.transaction}` : "";
      const resumed = `Resumed stream ${name}${place}${decision ? ` with the decision to ${decision}` : ""}`;
      yield* flags.json ? printJson(after) : print([resumed, ...describeStreamHalt(after)]);
      if (after.halt) return yield* new CommandFailure({ message: "", exitCode: EXIT.unhealthy });
    }),
).pipe(
  Command.withShortDescription("Resume a halted stream"),
  Command.withDescription(
    "Resume a halted stream. Without a flag it tries again, and takes the stream back if another relay has fenced this one. Exits with 3 if the stream halts again at once.",
  ),
  Command.withExamples([{ command: "binrelay stream resume orders --drop --transaction 0-1-4711" }]),
);

export const streamCommand = Command.make("stream").pipe(
  Command.withDescription("List streams, or resume one that has halted"),
  Command.withSubcommands([list, resume]),
);
