/** The file that an empty mirror starts with, as does a timeline that continues nothing. */

import { ProtocolError } from "@binrelay/protocol";
import { EventType, eventType, parseFileName } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { type FollowError, isModeConflict, refused, type SourceError } from "./errors.ts";
import {
  catchDumpRefusal,
  firstFileOfDump,
  nameAt,
  type Prober,
  positionIn,
  probeEvents,
  type SourceFile,
} from "./probe.ts";

/** MySQL 8.4 no longer knows SHOW MASTER STATUS. */
const ER_PARSE = 1064;

interface FirstFile extends SourceFile {
  /** Says which earlier files were passed over, and why. */
  readonly warning?: string;
}

/** Whether MySQL refuses the file's first transaction. A change of `gtid_mode` starts a file, so the rest are alike. */
const isUnsendable = Effect.fnUntraced(function* (
  prober: Prober,
  file: SourceFile,
): Effect.fn.Return<boolean, FollowError> {
  const answer = yield* catchDumpRefusal(
    probeEvents(prober, positionIn(file), ({ file: name, event }) =>
      name !== file.name || eventType(event) !== EventType.PreviousGtids ? true : undefined,
    ),
  );
  return typeof answer === "object" && isModeConflict(answer.reason);
});

/** The first file, from `first` on, after which the source will send everything. */
const firstSendable = Effect.fnUntraced(function* (
  prober: Prober,
  first: SourceFile,
): Effect.fn.Return<FirstFile, FollowError> {
  const { isRelay, profile } = prober.candidate;
  const mode = profile.variables.gtid_mode;
  if (isRelay || (mode !== "ON" && mode !== "OFF")) return first;
  let start = first;
  for (let file = first; ; ) {
    const next = yield* catchDumpRefusal(firstFileOfDump(prober, { file: nameAt(file.name, 1), writer: 0 }));
    if ("reason" in next) break;
    if (yield* isUnsendable(prober, file)) start = next;
    file = next;
  }
  if (start === first) return first;
  const warning =
    `starting at ${start.name}, not ${first.name}: with gtid_mode = ${mode} the source will not send ` +
    `${nameAt(start.name, -1)}, which has transactions ${mode === "ON" ? "without" : "with"} GTIDs`;
  return { ...start, warning };
});

export const firstFile = Effect.fnUntraced(function* (
  prober: Prober,
  from: string,
): Effect.fn.Return<FirstFile, FollowError> {
  const { client, endpoint, flavour } = prober.candidate;
  const refuse = (why: string): SourceError => refused(endpoint, `cannot start from "${from}": ${why}`);
  let start: Parameters<typeof firstFileOfDump>[1];
  if (from === "oldest" || parseFileName(from) !== undefined) {
    start = { file: from === "oldest" ? "" : from, writer: 0 };
  } else if (from === "current") {
    const rows = yield* Effect.catchTag(client.query("SHOW MASTER STATUS"), "ServerError", (error) =>
      error.code === ER_PARSE ? client.query("SHOW BINARY LOG STATUS") : Effect.fail(error),
    );
    start = { file: rows[0]?.[0] ?? "", writer: 0 };
  } else {
    try {
      start = { gtids: flavour.parseGtids(from) };
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      return yield* refuse(`expected oldest, current, a file name or a GTID position, and ${error.message}`);
    }
  }
  const found = yield* catchDumpRefusal(firstFileOfDump(prober, start));
  if ("reason" in found) return yield* refuse(found.reason);
  const sendable = yield* firstSendable(prober, found);
  // Passing over files would leave out what the operator asked for by name.
  if (sendable.warning === undefined || from === "oldest") return sendable;
  return yield* refuse(`the source will not send what it logged under another gtid_mode; start from ${sendable.name}`);
});
