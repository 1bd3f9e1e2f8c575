/** Finds in the served log the point that a forwarded session is at, waiting for the log to get there. */

import { type Flavour, flavourOf, flavourOfVersion, type GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { type Log, type LogError, type Mark, originIdentity, type SourceProfile } from "../../log/index.ts";
import type { ClientError } from "../../net/index.ts";
import type { ServedLog } from "../backend.ts";
import { resolvePosition } from "../dump/index.ts";
import { withUnlogged } from "../unlogged.ts";
import { type ForwardError, noPosition } from "./errors.ts";
import type { FarSession } from "./far-session.ts";
import { upstreamsOf, visibleUpstreamsOf } from "./upstream.ts";

/** To `resolvePosition`, whichever server wrote the newest timeline. */
const ANY_WRITER = 0;

export interface PositionReader {
  readonly far: FarSession;
  readonly served: ServedLog;
  readonly profile: SourceProfile;
  readonly timeoutMs: number;
  /** Fails if the server has the source's id and is another one. */
  readonly confirmSource: Effect.Effect<void, ForwardError>;
  /** Whether the relay has a source just now. */
  isStreaming(): boolean;
}

type Failure = ForwardError | ClientError | LogError;

const flavourOfSource = ({ profile }: PositionReader): Flavour => flavourOf(flavourOfVersion(profile.version));

const notAReplica = (): ForwardError => noPosition("the server is neither the source nor a replica of this log");

const firstValue = (far: FarSession, variable: string): Effect.Effect<string, ClientError> =>
  Effect.map(far.query(`SELECT @@GLOBAL.${variable} LIMIT 1`), ({ rows }) => rows[0]?.[0]?.toString() ?? "");

const parseGtids = (reader: PositionReader, text: string): Effect.Effect<GtidState, ForwardError> =>
  Effect.try({
    try: () => flavourOfSource(reader).parseGtids(text),
    catch: () => noPosition("the server's GTIDs are not of the source's kind"),
  });

/** Asks `find` now and after each change of the log, until it gives something. */
const waitFor = Effect.fnUntraced(function* <A>(
  { served: { log }, timeoutMs }: PositionReader,
  find: () => Effect.Effect<A | undefined, LogError>,
): Effect.fn.Return<A, Failure> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const seen = log.end();
    const found = yield* find();
    if (found !== undefined) return found;
    const left = deadline - performance.now();
    if (left <= 0)
      return yield* noPosition(`its log did not get there within ${timeoutMs / 1000} s (limits.positionTimeout)`);
    yield* Effect.timeoutOption(log.changed(seen), left);
  }
});

/** MariaDB's positions go by the sequence in each domain, whichever server it came from. */
const covers = (state: GtidState, wanted: GtidState): boolean => state.containsAll(state.extendedBy(wanted));

const awaitGtids = (reader: PositionReader, wanted: GtidState): Effect.Effect<Mark, Failure> =>
  waitFor(reader, () => {
    const end = reader.served.log.end();
    return Effect.succeed(end && covers(withUnlogged(reader.served, end.gtids), wanted) ? end : undefined);
  });

/** For a session on the source: waits until the log has a position that the source gave. */
export const awaitSourcePosition = (
  reader: PositionReader,
  file: string,
  offset: number,
): Effect.Effect<unknown, Failure> => {
  const writer = reader.far.isRelay ? ANY_WRITER : reader.far.serverId;
  return Effect.andThen(
    reader.confirmSource,
    waitFor(reader, () => resolvePosition(reader.served, file, offset, { writer })),
  );
};

/** For a session on the source: waits until the log has every GTID that the source has logged by now. */
export const awaitSourceGtids = Effect.fnUntraced(function* (reader: PositionReader): Effect.fn.Return<void, Failure> {
  const text = yield* firstValue(
    reader.far,
    flavourOfSource(reader).name === "mariadb" ? "gtid_binlog_pos" : "gtid_executed",
  );
  yield* awaitGtids(reader, yield* parseGtids(reader, text));
});

/** A MariaDB replica writes this table in the same transaction as the rows that it applies. */
const gtidsOfSnapshot = (far: FarSession): Effect.Effect<string, ClientError> =>
  Effect.map(
    far.query("SELECT domain_id, server_id, seq_no FROM mysql.gtid_slave_pos ORDER BY sub_id LIMIT 50000"),
    ({ rows }) => [...new Map(rows.map((row) => [String(row[0]), row.join("-")])).values()].join(),
  );

/**
 * For a server with transactions that it did not get from the relay's source. On a replica they are in no log, and
 * do not count. On a standby that has been promoted, or its replica, the relay is about to serve them, and a position
 * without them would have them applied twice. Gives the UUID of the server that it follows, if that is known.
 */
const requireStillReplica = Effect.fnUntraced(function* (reader: PositionReader): Effect.fn.Return<string, Failure> {
  const isFeed = reader.served.origin !== undefined;
  if (isFeed) return "";
  const upstreams = yield* visibleUpstreamsOf(reader.far);
  if (upstreams?.length === 0) return yield* notAReplica();
  if (!reader.isStreaming())
    return yield* noPosition("the server has transactions that may be a new source's; try again");
  return upstreams?.length === 1 ? (upstreams[0]?.serverUuid ?? "") : "";
});

const appliedByMariadb = Effect.fnUntraced(function* (
  reader: PositionReader,
  inSnapshot: boolean,
): Effect.fn.Return<string, Failure> {
  const { far } = reader;
  const applied = yield* inSnapshot ? gtidsOfSnapshot(far) : firstValue(far, "gtid_slave_pos");
  const latest = (yield* firstValue(far, "gtid_current_pos")).split(",");
  if (latest.some((gtid) => Number(gtid.split("-")[1]) === far.serverId)) yield* requireStillReplica(reader);
  return applied;
});

const appliedByMysql = Effect.fnUntraced(function* (reader: PositionReader): Effect.fn.Return<string, Failure> {
  const { far, served, profile } = reader;
  if (profile.variables.gtid_mode !== "ON") return "";
  const sets = (yield* firstValue(far, "gtid_executed")).match(/[^\s,]+/g) ?? [];
  const end = served.log.end();
  let known = `${originIdentity(profile).serverUuid},${end ? withUnlogged(served, end.gtids) : ""}`;
  const isKnown = (set: string): boolean => known.includes(set.split(":")[0] as string);
  if (!sets.every(isKnown)) known += `,${yield* requireStillReplica(reader)}`;
  return sets.filter(isKnown).join();
});

/** The last point in `from`'s file whose state passes `test`, as that of `from` does. */
const lastPassing = Effect.fnUntraced(function* (
  log: Log,
  from: Mark,
  test: (gtids: GtidState) => boolean,
): Effect.fn.Return<Mark, LogError> {
  let last = from;
  for (let step = 1; step >= 1; ) {
    const next = yield* log.afterTransactions(last.file, last.transactions + step);
    const passes = next !== undefined && test(next.gtids);
    if (passes) last = next;
    step = passes ? step * 2 : step / 2;
  }
  return last;
});

const markOfGtids = Effect.fnUntraced(function* (
  reader: PositionReader,
  applied: GtidState,
): Effect.fn.Return<Mark, Failure> {
  const { served } = reader;
  const hasApplied = (gtids: GtidState): boolean => flavourOfSource(reader).hasPassed(applied, gtids);
  yield* awaitGtids(reader, applied);
  const near = yield* served.log.seek(hasApplied);
  if (near === undefined) return yield* noPosition("the replica lacks transactions from before the log's first file");
  const mark = yield* lastPassing(served.log, near, hasApplied);
  if (mark.file.timeline.number !== served.log.end()?.file.timeline.number) {
    return yield* noPosition("the replica has not yet applied anything of the new source; try again");
  }
  if (covers(withUnlogged(served, mark.gtids), applied)) return mark;
  return yield* noPosition("the replica has applied transactions out of order, so no one point matches it; try again");
});

/** For a session on a replica: the point in the log up to which it has applied, now or in its consistent read. */
export const appliedMark = Effect.fnUntraced(function* (
  reader: PositionReader,
  inSnapshot: boolean,
): Effect.fn.Return<Mark, Failure> {
  const isMariadb = flavourOfSource(reader).name === "mariadb";
  // Empty for a replica that has no GTIDs of the source.
  const gtids = yield* isMariadb ? appliedByMariadb(reader, inSnapshot) : appliedByMysql(reader);
  if (gtids !== "") return yield* markOfGtids(reader, yield* parseGtids(reader, gtids));
  const [upstream, another] = yield* upstreamsOf(reader.far);
  if (!upstream?.applied.file || another) return yield* notAReplica();
  const { file, offset } = upstream.applied;
  return yield* reader.served.log.markAt(yield* waitFor(reader, () => resolvePosition(reader.served, file, offset)));
});
