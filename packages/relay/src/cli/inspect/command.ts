/** `binrelay inspect`: its flags, and the loop that prints one file after another. */

import { createReadStream } from "node:fs";
import { ProtocolError } from "@binrelay/protocol";
import { type EncryptionKey, readEvents } from "@binrelay/protocol/reader";
import { Effect } from "effect";
import { Argument, Command, Flag } from "effect/cli";
import { fileProblem } from "../../config/index.ts";
import { LogError } from "../../log/index.ts";
import { CommandFailure, EXIT } from "../failure.ts";
import { historyFlags, optional, repeated, toggle } from "../flags.ts";
import { openHistory } from "../history.ts";
import { Inspector } from "./inspector.ts";
import { readKey } from "./key-file.ts";
import { Printer } from "./printer.ts";
import { asJson } from "./render-json.ts";
import { asText } from "./render-text.ts";
import { makeInspectFilter } from "./selection.ts";
import { type InspectedFile, storedFiles } from "./stored.ts";

const integer = (name: string, most: number, description: string): Flag.Flag<number | undefined> =>
  optional(name, "N", description).pipe(
    Flag.filter(
      (text) => text === undefined || (/^\d+$/.test(text) && Number(text) <= most),
      () => `a whole number up to ${most}`,
    ),
    Flag.map((text) => (text === undefined ? undefined : Number(text))),
  );

const parameters = {
  files: Argument.String("file").pipe(
    Argument.withDescription(
      "Binlogs or relay logs, in order; - for standard input. Default: all that a relay has stored",
    ),
    Argument.atLeast(0),
  ),
  ...historyFlags,
  json: toggle("json", "Print JSON Lines: one object for each event"),
  tables: repeated("table", "DB[.TABLE]", "Only changes to these, within their transactions; * matches anything"),
  gtids: repeated("gtid", "GTID", "Only these transactions: 0-1-5, 0-1-5..9, 0-1-5.., or a MySQL GTID set"),
  startPosition: integer("start-position", Number.MAX_SAFE_INTEGER, "Start at this offset of the first file"),
  stopPosition: integer("stop-position", Number.MAX_SAFE_INTEGER, "Stop before this offset of the last file"),
  startTime: optional(
    "start-time",
    "TIME",
    "Only from this time, such as 2026-01-31T09:30:00; UTC unless it has a zone",
  ),
  stopTime: optional("stop-time", "TIME", "Only before this time"),
  keyFile: optional("key-file", "FILE", "MariaDB's file_key_management_filename, for encrypted files"),
  keyPasswordFile: optional("key-password-file", "FILE", "Holds the password of a key file that is itself encrypted"),
  cipher: Flag.Literals("cipher", ["cbc", "ctr"]).pipe(
    Flag.withDescription("The server's file_key_management_encryption_algorithm. Default: cbc"),
    Flag.withDefault("cbc" as const),
  ),
  fractionDigits: integer("fraction-digits", 6, "Digits after the point in columns of MariaDB's old temporal formats"),
};

type Parameters = Command.Command.Config.Infer<typeof parameters>;

const CHUNK_BYTES = 256 * 1024;

const failure = (message: string): CommandFailure => new CommandFailure({ message, exitCode: EXIT.failed });

const namedFile = (name: string): InspectedFile => ({
  name,
  chunks: (signal) => (name === "-" ? process.stdin : createReadStream(name, { highWaterMark: CHUNK_BYTES, signal })),
});

const inspect = async (flags: Parameters, files: ReadonlyArray<InspectedFile>, signal: AbortSignal): Promise<void> => {
  const inspector = new Inspector(makeInspectFilter(flags), flags.fractionDigits);
  const key: EncryptionKey | undefined =
    flags.keyFile === undefined
      ? undefined
      : { bytes: readKey(flags.keyFile, flags.keyPasswordFile), cipher: flags.cipher };
  const render = flags.json ? asJson : asText;
  const printer = new Printer();
  for (const [index, { name: file, chunks }] of files.entries()) {
    const start = index === 0 ? (flags.startPosition ?? 0) : 0;
    const end = index === files.length - 1 ? flags.stopPosition : undefined;
    try {
      for await (const event of readEvents(printer.paced(file, chunks(signal)), { key, end })) {
        for (const entry of inspector.step(file, event, event.offset >= start)) printer.add(render(entry));
        if (printer.full) await printer.flush();
      }
    } catch (error) {
      throw failure(
        `${file}: ${error instanceof ProtocolError || error instanceof LogError ? error.message : fileProblem(error)}`,
      );
    } finally {
      await printer.flush();
    }
  }
  if (inspector.problem) throw failure(inspector.problem);
};

export const inspectCommand = Command.make("inspect", parameters, (flags) =>
  Effect.gen(function* () {
    const files =
      flags.files.length > 0 ? flags.files.map(namedFile) : yield* storedFiles(yield* openHistory(flags), flags);
    yield* Effect.tryPromise({
      try: (signal) => inspect(flags, files, signal),
      catch: (error) => (error instanceof CommandFailure ? error : failure(String(error))),
    });
  }).pipe(Effect.scoped),
).pipe(
  Command.withShortDescription("Print the events and rows of binlog files"),
  Command.withDescription(
    "Print the events and rows of MariaDB or MySQL binlogs and relay logs. Exits with 1 if a file is damaged or an event cannot be decoded.",
  ),
  Command.withExamples([
    { command: "binrelay inspect --config binrelay.yaml --table shop.orders" },
    { command: "binrelay inspect bin.0000* --json --gtid 0-1-4711" },
  ]),
);
