/** `binrelay verify`: reads a whole data directory and its archive, and reports any damage. */

import { existsSync } from "node:fs";
import { basename, resolve } from "node:path";
import { Effect } from "effect";
import { Argument, Command } from "effect/cli";
import { formatBytes, formatCount, plural } from "../admin/index.ts";
import { verifyArchive } from "../archive/index.ts";
import { type LogReport, type VerifyProgress, verifyDataDirectory } from "../log/index.ts";
import { CommandFailure, EXIT } from "./failure.ts";
import { historyFlags, json, locateHistory } from "./flags.ts";
import { columns, oneLine, print, printJson } from "./output.ts";

const CLEAR_LINE = "\r\x1b[K";
const PROGRESS_LINE_EVERY_MS = 5000;

/** On a terminal, one line that is rewritten. Elsewhere, a line now and then, so a short run prints none. */
const progressReporter = (): ((progress: VerifyProgress) => Effect.Effect<void>) => {
  let last = performance.now();
  return ({ path, doneBytes, totalBytes }) =>
    Effect.sync(() => {
      const percent = Math.floor((100 * doneBytes) / Math.max(1, totalBytes));
      const line = oneLine(`${percent}% of ${formatBytes(totalBytes)}: ${basename(path)}`);
      if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE + line);
      else if (performance.now() - last >= PROGRESS_LINE_EVERY_MS) {
        last = performance.now();
        process.stderr.write(`${line}\n`);
      }
    });
};

const describe = (logs: ReadonlyArray<LogReport>): ReadonlyArray<string> => {
  const problems = logs.flatMap((log) => log.problems);
  const rows = logs.map(({ log, files, bytes, transactions, gtids }) => [
    log,
    formatCount(files),
    formatBytes(bytes),
    formatCount(transactions),
    gtids.replaceAll("\n", ""),
  ]);
  return [
    ...columns([["LOG", "FILES", "SIZE", "TRANSACTIONS", "GTIDS"], ...rows]),
    "",
    ...problems,
    problems.length === 0 ? "No problems found" : `${plural(problems.length, "problem")} found`,
  ];
};

export const verifyCommand = Command.make(
  "verify",
  {
    directory: Argument.String("dir").pipe(Argument.withDescription("The same as --data-dir"), Argument.optional),
    ...historyFlags,
    json,
  },
  ({ directory, ...flags }) =>
    Effect.gen(function* () {
      const named = directory._tag === "Some" ? resolve(directory.value) : flags.dataDir;
      const { dataDir, archive } = yield* locateHistory({ ...flags, dataDir: named });
      // The configuration may have outlived its relay's disk.
      const isGone = dataDir === undefined || (archive !== undefined && named === undefined && !existsSync(dataDir));
      const logs = yield* Effect.gen(function* () {
        const local = isGone ? [] : yield* verifyDataDirectory(dataDir, progressReporter());
        return archive ? [...local, yield* verifyArchive(archive, progressReporter())] : local;
      }).pipe(Effect.ensuring(Effect.sync(() => process.stderr.isTTY && process.stderr.write(CLEAR_LINE))));
      const ok = logs.every(({ problems }) => problems.length === 0);
      yield* flags.json ? printJson({ ok, logs }) : print(describe(logs));
      if (!ok) return yield* new CommandFailure({ message: "", exitCode: EXIT.failed });
    }),
).pipe(
  Command.withShortDescription("Check checksums, offsets and GTID continuity in a data directory and its archive"),
  Command.withDescription(
    "Check checksums, offsets and GTID continuity in a data directory and its archive. It changes nothing, and the relay may be running. Exits with 1 if it finds a problem.",
  ),
);
