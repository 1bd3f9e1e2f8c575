/** `binrelay export`: writes a span of the stored history as ordinary binlog files. */

import { Effect } from "effect";
import { Command } from "effect/cli";
import { plural } from "../admin/index.ts";
import { ConfigError } from "../config/index.ts";
import { exportSpan, findPoint, refuseIfReused } from "../recovery/index.ts";
import { historyFlags, optional, repeated } from "./flags.ts";
import { openHistory } from "./history.ts";
import { print } from "./output.ts";
import { gtidChoice, secondsOf, TIME } from "./selectors.ts";

export const exportCommand = Command.make(
  "export",
  {
    output: optional("output", "DIR", "A new or empty folder for the files"),
    from: optional("from", "POSITION", "Start at FILE:OFFSET or a time, or after a GTID position. Default: oldest"),
    beforeGtid: optional("before-gtid", "GTID", "End before this transaction"),
    until: optional("until", "TIME", "End before this time, such as 2026-01-31T09:30:00; UTC unless it has a zone"),
    skipGtid: repeated("skip-gtid", "GTID", "Leave out these: 0-1-5, 0-1-5..9, or a MySQL GTID set"),
    ...historyFlags,
  },
  ({ output, from, beforeGtid, until, skipGtid, ...location }) =>
    Effect.gen(function* () {
      if (output === undefined) return yield* new ConfigError({ message: "give the folder to write as --output DIR" });
      if (beforeGtid !== undefined && until !== undefined) {
        return yield* new ConfigError({ message: "give --before-gtid or --until, not both" });
      }
      const ends = {
        beforeGtid: beforeGtid === undefined ? undefined : gtidChoice("before-gtid", beforeGtid),
        until: until === undefined ? undefined : secondsOf("until", until),
        skip: skipGtid.map((text) => gtidChoice("skip-gtid", text)),
      };
      const log = yield* openHistory(location);
      if (from === undefined && ends.beforeGtid) yield* refuseIfReused(log, ends.beforeGtid);
      const start = yield* findPoint(log, from && TIME.test(from) ? secondsOf("from", from) : (from ?? "oldest"));
      const { files, transactions, skipped, last } = yield* exportSpan(log, { ...ends, from: start, output });
      const leftOut = skipped > 0 ? `, and left out ${skipped}` : "";
      yield* print([
        `Wrote ${plural(transactions, "transaction")} up to ${last} in ${plural(files.length, "file")} to ${output}${leftOut}`,
      ]);
    }).pipe(Effect.scoped),
).pipe(
  Command.withShortDescription("Write a span of history as binlog files"),
  Command.withDescription(
    "Write a span of the stored history as ordinary binlog files, across failovers and with each transaction once. It writes nothing unless the whole span is stored.",
  ),
  Command.withExamples([{ command: "binrelay export --from 0-1-4000 --before-gtid 0-1-4711 --output replay" }]),
);
