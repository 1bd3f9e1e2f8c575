/** `binrelay undo`: prints the SQL that reverses chosen transactions' rows. */

import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { Effect } from "effect";
import { Command } from "effect/cli";
import { plural } from "../admin/index.ts";
import { ConfigError } from "../config/index.ts";
import { undo } from "../recovery/index.ts";
import { CommandFailure, EXIT } from "./failure.ts";
import { historyFlags, optional, repeated } from "./flags.ts";
import { openHistory } from "./history.ts";
import { oneLine } from "./output.ts";
import { gtidChoice, secondsOf, tableTest } from "./selectors.ts";

const MAX_LISTED = 20;

function* withNewlines(lines: Iterable<string>): Generator<string, void> {
  for (const line of lines) yield `${line}\n`;
}

export const undoCommand = Command.make(
  "undo",
  {
    gtids: repeated("gtid", "GTID", "These transactions: 0-1-5, 0-1-5..9, or a MySQL GTID set"),
    startTime: optional(
      "start-time",
      "TIME",
      "Those from this time, such as 2026-01-31T09:30:00; UTC unless it has a zone",
    ),
    stopTime: optional("stop-time", "TIME", "And before this one"),
    tables: repeated("table", "DB[.TABLE]", "Only their changes to these; * matches anything"),
    generated: repeated("generated", "DB.TABLE.COLUMN", "A generated column, which the script leaves to the server"),
    ...historyFlags,
  },
  ({ gtids, startTime, stopTime, tables, generated, ...location }) =>
    Effect.gen(function* () {
      const hasTimes = startTime !== undefined && stopTime !== undefined;
      if (gtids.length > 0 ? startTime !== undefined || stopTime !== undefined : !hasTimes) {
        return yield* new ConfigError({ message: "give either --gtid, or both --start-time and --stop-time" });
      }
      const tests = tables.map(tableTest);
      const options = {
        gtids: gtids.map((text) => gtidChoice("gtid", text)),
        times: hasTimes
          ? { start: secondsOf("start-time", startTime), stop: secondsOf("stop-time", stopTime) }
          : undefined,
        wanted:
          tests.length > 0
            ? (database: string, table: string): boolean => tests.some((test) => test(database, table))
            : undefined,
        generated: new Set(generated.map((name) => name.toLowerCase())),
      };
      const { lines, rows, unreversed, endsEarlyAt } = yield* undo(yield* openHistory(location), options);
      yield* Effect.promise(() => pipeline(Readable.from(withNewlines(lines)), process.stdout, { end: false }));
      const notes = [
        ...unreversed.slice(0, MAX_LISTED).map((what) => `not reversed: ${what}`),
        ...(unreversed.length > MAX_LISTED
          ? [`and ${unreversed.length - MAX_LISTED} more, which the script lists`]
          : []),
        ...(endsEarlyAt
          ? [`what is stored ends at ${endsEarlyAt}, before --stop-time; any later change is not reversed`]
          : []),
        `the script reverses ${plural(rows, "row")}. No binlog holds what a foreign key's cascade changed, so that is not reversed`,
      ];
      process.stderr.write(notes.map((note) => `binrelay: ${oneLine(note)}\n`).join(""));
      if (unreversed.length > 0) return yield* new CommandFailure({ message: "", exitCode: EXIT.failed });
    }).pipe(Effect.scoped),
).pipe(
  Command.withShortDescription("Print the SQL that reverses transactions"),
  Command.withDescription(
    "Print the SQL that reverses the rows of chosen transactions, newest first, in one transaction that fails if a row has changed since. It runs nothing. Exits with 1 if there is something that it cannot reverse.",
  ),
  Command.withExamples([{ command: "binrelay undo --gtid 0-1-4711 --table shop.orders > undo.sql" }]),
);
