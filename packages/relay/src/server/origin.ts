/** The database server above all tiers of relays, against which a replica's safety checks must hold. */

import { flavourOfVersion } from "@binrelay/protocol/binlog";
import { Effect, Option, Schema, Semaphore } from "effect";
import { type LogError, originIdentity, type SourceProfile } from "../log/index.ts";
import type { Row } from "../net/index.ts";

/** However many clients want to know, the source is asked one question no more often than this. */
const MIN_INTERVAL_MS = 50;
const ANSWER_TIMEOUT_MS = 2000;

const OriginState = Schema.Struct({
  serverId: Schema.Int,
  /** Empty on MariaDB, as is `gtidMode`. */
  serverUuid: Schema.String,
  gtidMode: Schema.String,
  /** MariaDB's `gtid_binlog_state`. MySQL's `gtid_executed`, with the transactions that are being committed. */
  logged: Schema.String,
  /** MariaDB's `gtid_slave_pos`. */
  applied: Schema.String,
  /** MySQL's `gtid_purged`. */
  purged: Schema.String,
});
export type OriginState = typeof OriginState.Type;

const OriginEnd = Schema.Struct({ file: Schema.String, offset: Schema.Number });
export type OriginEnd = typeof OriginEnd.Type;

/** Each answer was read after it was asked for. It is undefined while the origin is out of reach. */
export interface Origin {
  readonly state: Effect.Effect<OriginState | undefined>;
  /** The end of its binlog. Undefined too if the relay's account may not see that. */
  readonly end: Effect.Effect<OriginEnd | undefined>;
  /** Its `hostname:port`. Undefined too behind another relay. */
  readonly host: Effect.Effect<string | undefined>;
}

/** Whether the id is that of the relay's source, or of the database server above it. */
export const isSourceId = (backend: { profile(): SourceProfile | undefined }, serverId: number): boolean => {
  const profile = backend.profile();
  return profile !== undefined && (profile.serverId === serverId || originIdentity(profile).serverId === serverId);
};

/** Callers that wait together share one answer. */
const shared = <A>(ask: Effect.Effect<A | undefined>): Effect.Effect<A | undefined> => {
  const turn = Semaphore.makeUnsafe(1);
  let last: { readonly askedAt: number; readonly answer: A | undefined } = { askedAt: -Infinity, answer: undefined };
  const answerAfter = Effect.fnUntraced(function* (wantedAt: number): Effect.fn.Return<A | undefined> {
    if (last.askedAt < wantedAt) {
      const early = last.askedAt + MIN_INTERVAL_MS - performance.now();
      if (early > 0) yield* Effect.sleep(early);
      last = { askedAt: performance.now(), answer: yield* ask };
    }
    return last.answer;
  });
  return Effect.suspend(() => turn.withPermit(answerAfter(performance.now()))).pipe(
    Effect.timeoutOrElse({ duration: ANSWER_TIMEOUT_MS, orElse: () => Effect.undefined }),
  );
};

/** A transaction moves from owned to executed, so reading them in this order misses none. */
const MYSQL_STATE =
  "SELECT @@GLOBAL.server_id, @@GLOBAL.server_uuid, @@GLOBAL.gtid_mode, " +
  "@@GLOBAL.gtid_owned, @@GLOBAL.gtid_executed, @@GLOBAL.gtid_purged";
const MARIADB_STATE =
  "SELECT @@GLOBAL.server_id, @@GLOBAL.version_comment, @@GLOBAL.gtid_binlog_state, @@GLOBAL.gtid_slave_pos";

const mysqlState = ([serverId, serverUuid, gtidMode, owned, executed, purged]: Row): OriginState => ({
  serverId: Number(serverId),
  serverUuid: serverUuid ?? "",
  gtidMode: gtidMode ?? "",
  // Each owned GTID is followed by its thread's id.
  logged: [owned?.replace(/#\d+/g, ""), executed].filter(Boolean).join(","),
  applied: "",
  purged: purged ?? "",
});

/** A relay of an earlier release answers too, but only for its own log. */
const mariadbState = ([serverId, comment, logged, applied]: Row): OriginState | undefined =>
  comment === "binrelay"
    ? undefined
    : {
        serverId: Number(serverId),
        serverUuid: "",
        gtidMode: "",
        logged: logged ?? "",
        applied: applied ?? "",
        purged: "",
      };

/** MySQL has the newer spelling from 8.2, and lacks the older from 8.4. */
const endQuery = (version: string): string => {
  const [major = 0, minor = 0] = version.split(".").map(Number);
  const isNewer = flavourOfVersion(version) === "mysql" && (major > 8 || (major === 8 && minor >= 2));
  return isNewer ? "SHOW BINARY LOG STATUS" : "SHOW MASTER STATUS";
};

interface SourceAccess {
  profile(): SourceProfile | undefined;
  saveProfile(profile: SourceProfile): Effect.Effect<void, LogError>;
  /** Runs one statement on the server that is being streamed from. Undefined if there is none, or on any failure. */
  askSource(sql: string): Effect.Effect<ReadonlyArray<Row> | undefined>;
}

/** The profile answers for an origin that is out of reach, so it must not go back on a mode that a client was told. */
const rememberGtidMode = (source: SourceAccess, state: OriginState | undefined): Effect.Effect<void> => {
  const profile = source.profile();
  if (profile === undefined || !state?.gtidMode || state.gtidMode === profile.variables.gtid_mode) return Effect.void;
  // After a failover, the profile is the former source's until the new one's first file is stored.
  if (originIdentity(profile).serverUuid !== state.serverUuid) return Effect.void;
  const variables = { ...profile.variables, gtid_mode: state.gtidMode };
  // The next poll of the source saves it again, and reports a disk that fails.
  return Effect.ignore(source.saveProfile({ ...profile, variables }));
};

export const makeOrigin = (source: SourceAccess): Origin => {
  const firstRow = <A>(sql: string, read: (row: Row) => A | undefined): Effect.Effect<A | undefined> =>
    Effect.map(source.askSource(sql), (rows) => rows?.[0] && read(rows[0]));

  /** A relay as source passes the question on, and gives the answer as JSON. */
  const question = <A>(
    relayFunction: string,
    schema: Schema.Codec<A, unknown>,
    askServer: (version: string) => Effect.Effect<A | undefined>,
  ): Effect.Effect<A | undefined> => {
    const decode = Schema.decodeUnknownOption(Schema.fromJsonString(schema));
    return Effect.suspend(() => {
      const profile = source.profile();
      if (profile === undefined) return Effect.undefined;
      if (profile.variables.binrelay_origin_server_id === undefined) return askServer(profile.version);
      return firstRow(`SELECT ${relayFunction}()`, ([json]) => Option.getOrUndefined(decode(json)));
    });
  };

  // A relay of an earlier release would give the end of its own log, so a server must first have given its state.
  const askState = (version: string): Effect.Effect<OriginState | undefined> =>
    flavourOfVersion(version) === "mysql" ? firstRow(MYSQL_STATE, mysqlState) : firstRow(MARIADB_STATE, mariadbState);
  const askEnd = (version: string): Effect.Effect<OriginEnd | undefined> =>
    Effect.flatMap(askState(version), (state) =>
      state === undefined
        ? Effect.undefined
        : firstRow(endQuery(version), ([file, offset]) => ({ file: file ?? "", offset: Number(offset) })),
    );

  return {
    state: shared(
      Effect.tap(question("BINRELAY_ORIGIN_STATE", OriginState, askState), (state) => rememberGtidMode(source, state)),
    ),
    end: shared(question("BINRELAY_ORIGIN_END", OriginEnd, askEnd)),
    host: shared(
      firstRow("SELECT @@version_comment, @@hostname, @@port", ([comment, ...address]) =>
        comment === "binrelay" ? undefined : address.join(":"),
      ),
    ),
  };
};
