/** The functions by which a relay asks the relay above it about the database server at the top. */

import { FIRST_EVENT_OFFSET } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { fileIdOf, type ReplicaPosition } from "../../../log/index.ts";
import { type Context, type Failure, seesMirror, servedLog } from "../context.ts";
import { fromBoolean, toNumber, type Value } from "../values.ts";
import type { SqlFunction, SqlFunctions } from "./function.ts";
import { parseGtids } from "./gtids.ts";

const asJson = (ask: (context: Context) => Effect.Effect<object | undefined>): SqlFunction => ({
  takes: [0, 0],
  readsLog: true,
  call: (context) => Effect.map(ask(context), (answer) => (answer === undefined ? null : JSON.stringify(answer))),
});

type Arguments = ReadonlyArray<Value>;

/** The most relays that a question is known to have come through. */
const MAX_VIA = 64;

const toUint32 = (value: Value): number => Math.trunc(toNumber(value ?? 0)) >>> 0;

const reused = ({ backend }: Context, position: ReplicaPosition, via: Value): Effect.Effect<Value, Failure> => {
  const relays = via === null ? [] : String(via).split(",", MAX_VIA).map(toUint32);
  return Effect.map(backend.mayBeReused(position, relays), (answer) => fromBoolean(answer ?? null));
};

const gtidsReused = (
  context: Context,
  [text = null, serverId = null, via = null]: Arguments,
): Effect.Effect<Value, Failure> =>
  context.flavour === undefined
    ? Effect.succeed(0n)
    : Effect.flatMap(parseGtids(context.flavour, text ?? ""), (gtids) =>
        reused(context, { gtids, serverId: toUint32(serverId) }, via),
      );

/** An account that reads a feed may learn nothing of the mirror's files. */
const offsetReused = (
  context: Context,
  [file = null, given = null, via = null]: Arguments,
): Effect.Effect<Value, Failure> => {
  const offset = toNumber(given ?? 0);
  const isPosition = file !== null && Number.isSafeInteger(offset) && offset >= FIRST_EVENT_OFFSET;
  return isPosition && seesMirror(context) ? reused(context, { file: String(file), offset }, via) : Effect.succeed(0n);
};

/** How many milliseconds ago the database server had nothing that a reader at this position lacks; NULL if unknown. */
const levelAge = Effect.fnUntraced(function* (
  context: Context,
  [file = null, fileId = null, offset = null]: Arguments,
): Effect.fn.Return<Value, Failure> {
  const { log, origin } = yield* servedLog(context);
  // Read first, since the logs only grow.
  const levelAt = yield* context.backend.originLevelAt;
  const mirrorEnd = origin?.log.end();
  const needed = origin === undefined ? log.end() : mirrorEnd && (yield* origin.translate(mirrorEnd));
  if (levelAt === 0 || needed?.file.name !== String(file) || needed.offset > toNumber(offset ?? 0)) return null;
  // The former source may have had a longer file of that name.
  const { formatEvent } = yield* log.head(needed.file);
  return fileIdOf(formatEvent) === Number(fileId) ? BigInt(Math.ceil(performance.now() - levelAt)) : null;
});

export const ORIGIN_FUNCTIONS: SqlFunctions = {
  binrelay_origin_state: asJson(({ backend }) => backend.origin.state),
  binrelay_origin_end: asJson((context) => (seesMirror(context) ? context.backend.origin.end : Effect.undefined)),
  binrelay_level_age: { takes: [3, 3], readsLog: true, call: levelAge },
  binrelay_gtids_reused: { takes: [2, 3], readsLog: true, call: gtidsReused },
  binrelay_offset_reused: { takes: [2, 3], readsLog: true, call: offsetReused },
};
