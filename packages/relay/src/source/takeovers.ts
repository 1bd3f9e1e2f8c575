/** Learns of the failovers above a feed. A feed is one timeline, so a relay that replicates from it cannot see them. */

import { isDeepStrictEqual } from "node:util";
import { Effect, Option, Schema } from "effect";
import { type LogError, learntTakeovers, MAX_TAKEOVERS, type StoredLog, Takeover } from "../log/index.ts";
import { type ClientError, decoding } from "../net/index.ts";
import type { Candidate } from "./inspect.ts";
import { queryRelay } from "./relay-query.ts";

const decodeTakeovers = Schema.decodeUnknownOption(Schema.fromJsonString(Schema.Array(Takeover)));

/** None, unless the candidate is a MariaDB relay that knows of some. */
export const askTakeovers = Effect.fnUntraced(function* ({
  client,
  flavour,
  isRelay,
}: Candidate): Effect.fn.Return<ReadonlyArray<Takeover>, ClientError> {
  if (!isRelay || flavour.name !== "mariadb") return [];
  const rows = yield* queryRelay(client, "SELECT BINRELAY_TAKEOVERS()");
  const told = Option.getOrElse(decodeTakeovers(rows[0]?.[0]), () => []).slice(-MAX_TAKEOVERS);
  yield* decoding(client.connection, () => told.map(({ inherited }) => flavour.parseGtids(inherited)));
  return told;
});

/** Writes only what is new, and nothing while the mirror is empty. */
export const recordTakeovers = (mirror: StoredLog, told: ReadonlyArray<Takeover>): Effect.Effect<void, LogError> =>
  Effect.suspend(() => {
    const known = learntTakeovers(mirror);
    const added = told.filter((takeover) => !known.some((each) => isDeepStrictEqual(each, takeover)));
    if (added.length === 0) return Effect.void;
    const { takeovers = [] } = mirror.end()?.file.timeline.continuity.record ?? {};
    return mirror.amend({ takeovers: [...takeovers, ...added].slice(-MAX_TAKEOVERS) });
  });
