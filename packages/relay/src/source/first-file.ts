/** The file that an empty mirror starts with. */

import { ProtocolError } from "@binrelay/protocol";
import { parseFileName } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { type Failure, refused, type SourceError } from "./errors.ts";
import { orReason, type Prober, peek, type SourceFile } from "./probe.ts";

/** MySQL 8.4 no longer knows SHOW MASTER STATUS. */
const ER_PARSE = 1064;

export const firstFile = Effect.fnUntraced(function* (
  prober: Prober,
  from: string,
): Effect.fn.Return<SourceFile, Failure> {
  const { client, endpoint, flavour } = prober.candidate;
  const refuse = (why: string): SourceError => refused(endpoint, `cannot start from "${from}": ${why}`);
  let start: Parameters<typeof peek>[1];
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
  const found = yield* orReason(peek(prober, start));
  return "reason" in found ? yield* refuse(found.reason) : found;
});
