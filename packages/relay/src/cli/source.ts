/** `binrelay source`: makes a running relay follow the server that it refuses, or stop and start following any. */

import { Effect, Schedule } from "effect";
import { Command } from "effect/cli";
import { askStatus, askToAccept, askToSwitchSource } from "../admin/index.ts";
import type { Proposal } from "../source/index.ts";
import { CommandFailure, EXIT } from "./failure.ts";
import { json, locateDataDir, locationFlags, optional, toggle } from "./flags.ts";
import { print, printJson } from "./output.ts";

/** The relay tries a refused source again within two seconds, and then proves it once more. */
const WATCH = { schedule: Schedule.spaced("100 millis"), times: 300 };

const gtids = (text: string): string => text.replaceAll("\n", "") || "no GTIDs";

const describe = (proposal: Proposal): Array<string> => [
  `Source    ${proposal.address} (${proposal.version}, server id ${proposal.serverId}), at ${gtids(proposal.sourceGtids)}`,
  `Refused   ${proposal.refusal}`,
  `Mirror    at ${gtids(proposal.storedGtids)}; it is kept, and timeline ${proposal.timeline} begins with the source's ${proposal.file}`,
  proposal.continues
    ? "Replicas  carry on, by GTID or from a feed: the source's GTIDs continue the stored ones"
    : "Replicas  get error 1236 at the end of what is stored: the source does not continue it. Seed them again",
  ...(proposal.warning === null ? [] : [`Warning   ${proposal.warning}`]),
];

const accept = Command.make(
  "accept",
  {
    dryRun: toggle("dry-run", "Say what would be accepted, and change nothing"),
    id: optional("id", "ID", "Do nothing unless all is as it was when --dry-run printed this id"),
    ...locationFlags,
    json,
  },
  ({ dryRun, id, ...flags }) =>
    Effect.gen(function* () {
      const dataDir = yield* locateDataDir(flags);
      const proposal = yield* askToAccept(dataDir, { id, dryRun });
      yield* flags.json ? printJson(proposal) : print(describe(proposal));
      if (dryRun) {
        if (!flags.json) yield* print([`To accept exactly this: binrelay source accept --id ${proposal.id}`]);
        return;
      }
      const { mirror, source } = yield* askStatus(dataDir).pipe(
        Effect.repeat({ ...WATCH, until: (status) => status.mirror.timeline >= proposal.timeline }),
      );
      if (mirror.timeline < proposal.timeline) {
        const message = `accepted, but the relay has not opened the timeline yet: ${source.reason ?? source.state}`;
        return yield* new CommandFailure({ message, exitCode: EXIT.unhealthy });
      }
      if (!flags.json) yield* print([`Accepted ${proposal.address} as timeline ${proposal.timeline}`]);
    }),
).pipe(
  Command.withShortDescription("Follow the source that is refused, as the next timeline"),
  Command.withDescription(
    "Follow the source that is refused, as the next timeline, and keep the stored log. It holds for that one server as it is now. Exits with 3 if the timeline is not open within 30 seconds.",
  ),
  Command.withExamples([{ command: "binrelay source accept --dry-run" }]),
);

const stop = Command.make("stop", locationFlags, (flags) =>
  Effect.gen(function* () {
    const { state } = yield* askToSwitchSource(yield* locateDataDir(flags), "stop");
    if (state !== "stopped")
      return yield* new CommandFailure({ message: "this relay has no source to stop", exitCode: EXIT.failed });
    yield* print([
      "Stopped pulling and acknowledging. What is stored is still served. To go on: binrelay source start",
    ]);
  }),
).pipe(
  Command.withShortDescription("Stop pulling and acknowledging, as STOP SLAVE does"),
  Command.withDescription(
    "Stop pulling and acknowledging, as STOP SLAVE does. What is stored is served to every replica, without comparing its position with a refused source. A restart of the relay undoes it.",
  ),
);

const start = Command.make("start", locationFlags, (flags) =>
  Effect.gen(function* () {
    const { state } = yield* askToSwitchSource(yield* locateDataDir(flags), "start");
    yield* print([`The source is ${state}`]);
  }),
).pipe(Command.withDescription("Go on pulling after a stop, as START SLAVE does"));

export const sourceCommand = Command.make("source").pipe(
  Command.withDescription("Accept a source that the relay refuses, or stop and start pulling"),
  Command.withSubcommands([accept, stop, start]),
);
