/** Asks a MariaDB relay above what its files cannot show: how one of its timelines joins on to the one before. */

import type { GtidState } from "@binrelay/protocol/binlog";
import { Effect, Option, Schema } from "effect";
import { ContinuityRecord, fileIdOf } from "../log/index.ts";
import { type ClientError, decoding } from "../net/index.ts";
import type { Prober, SourceFile } from "./probe.ts";
import { hex, queryRelay } from "./relay-query.ts";

const RelayTimeline = Schema.fromJsonString(
  Schema.Struct({
    inherited: Schema.String,
    overlap: ContinuityRecord.fields.overlap,
    before: Schema.optionalKey(Schema.String),
  }),
);

/** Undefined if the relay cannot say, as the first release cannot. */
export const askTimeline = Effect.fnUntraced(function* (
  { candidate: { client } }: Prober,
  file: SourceFile,
): Effect.fn.Return<typeof RelayTimeline.Type | undefined, ClientError> {
  const asked = `SELECT BINRELAY_TIMELINE(${hex(file.name)}, ${fileIdOf(file.formatEvent)})`;
  const rows = yield* queryRelay(client, asked);
  return Option.getOrUndefined(Schema.decodeUnknownOption(RelayTimeline)(rows[0]?.[0]));
});

/**
 * The state of a relay's log before the file, where the file's own list lacks part of it, as after RESET MASTER at a
 * promotion. A mirror that began without it could not place a replica that stands at the former source's end.
 */
export const findUnlistedState = Effect.fnUntraced(function* (
  prober: Prober,
  file: SourceFile,
): Effect.fn.Return<GtidState | undefined, ClientError> {
  const { client, flavour, isRelay } = prober.candidate;
  const before = isRelay && flavour.name === "mariadb" ? (yield* askTimeline(prober, file))?.before : undefined;
  return before === undefined ? undefined : yield* decoding(client.connection, () => flavour.parseGtids(before));
});
