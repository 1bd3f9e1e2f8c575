/** The system variables that the relay defines. Any other that it has stored for its source is served as stored. */

import { hostname } from "node:os";
import type { FlavourName, GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { originIdentity } from "../../log/index.ts";
import { withUnlogged } from "../unlogged.ts";
import { type Context, type Failure, servedLog } from "./context.ts";
import type { Setting } from "./state.ts";

/** Gives undefined where only the source could say, and it has not been reached yet. */
type Read = (context: Context) => Effect.Effect<Setting | undefined, Failure>;

export interface Variable {
  readonly value: Setting | Read;
  /** Set if only that flavour has the variable. */
  readonly flavour?: FlavourName;
  /** Whether a session may set its own value. */
  readonly settable?: boolean;
}

/** These can be ON or OFF, but are text, since they have other values too. */
const ENUMERATIONS = new Set(["gtid_mode", "enforce_gtid_consistency"]);

/** The source's own value, typed by its looks. */
export const sourceSetting = ({ backend }: Context, name: string): Setting | undefined => {
  const variables = backend.profile()?.variables ?? {};
  const text = Object.hasOwn(variables, name) ? variables[name] : undefined;
  if (text === undefined || ENUMERATIONS.has(name)) return text;
  if (text === "ON" || text === "OFF") return text === "ON";
  return /^\d+$/.test(text) ? BigInt(text) : text;
};

const from =
  (read: (context: Context) => Setting | undefined): Read =>
  (context: Context): ReturnType<Read> =>
    Effect.succeed(read(context));

const sourceOr = (name: string, otherwise: Setting): Read =>
  from((context) => sourceSetting(context, name) ?? otherwise);

const storedGtids =
  (format: (gtids: GtidState) => string): Read =>
  (context: Context): ReturnType<Read> =>
    Effect.map(servedLog(context), (served) => {
      const end = context.at ?? served.log.end();
      return end === undefined ? "" : format(withUnlogged(served, end.gtids));
    });

const gtidPosition: Read = storedGtids((gtids) => gtids.position());

const purgedGtids: Read = Effect.fnUntraced(function* (context: Context): Effect.fn.Return<Setting, Failure> {
  const served = yield* servedLog(context);
  const { log } = served;
  const [oldest, oldestLocal] = [log.files()[0], log.files().find(log.store.isOnDisk)];
  if (oldest === undefined) return "";
  // SHOW VARIABLES must not fail while the archive is away.
  const { start } = yield* Effect.catch(log.head(oldest), (error) =>
    oldestLocal && oldestLocal !== oldest ? log.head(oldestLocal) : Effect.fail(error),
  );
  return withUnlogged(served, start.gtids).position();
});

const checksum: Read = Effect.fnUntraced(function* (context: Context): Effect.fn.Return<Setting | undefined, Failure> {
  const { log } = yield* servedLog(context);
  const end = log.end();
  if (end === undefined) return sourceSetting(context, "binlog_checksum");
  return (yield* log.head(end.file)).format.checksummed ? "CRC32" : "NONE";
});

const serverId = from(({ backend, state }) => {
  state.hasReadServerId = true;
  return BigInt(backend.serverId);
});

const ofOrigin = (read: (identity: ReturnType<typeof originIdentity>) => Setting | undefined): Read =>
  from(({ backend }) => {
    const profile = backend.profile();
    return profile && read(originIdentity(profile));
  });

const idleSeconds = from(({ limits }) => BigInt(Math.ceil(limits.idleTimeoutMs / 1000)));
const isolation = from(
  (context) =>
    sourceSetting(context, "transaction_isolation") ?? sourceSetting(context, "tx_isolation") ?? "REPEATABLE-READ",
);
const NO_LIMIT = 2n ** 64n - 1n;

const session = (value: Setting | Read, flavour?: FlavourName): Variable => ({ value, flavour, settable: true });

export const VARIABLES: ReadonlyMap<string, Variable> = new Map(
  Object.entries<Variable>({
    // The relay itself.
    server_id: { value: serverId },
    server_uuid: { value: from(({ backend }) => backend.serverUuid), flavour: "mysql" },
    hostname: { value: from(() => hostname()) },
    port: { value: from(({ backend }) => BigInt(backend.address().port)) },
    report_host: { value: from(({ backend }) => backend.address().host) },
    report_port: { value: from(({ backend }) => BigInt(backend.address().port)) },
    version: { value: from(({ backend }) => backend.profile()?.version) },
    version_comment: { value: "binrelay" },
    license: { value: "MIT" },
    protocol_version: { value: 10n },
    log_bin: { value: true },
    log_slave_updates: { value: true },
    log_replica_updates: { value: true, flavour: "mysql" },
    read_only: { value: true },
    super_read_only: { value: true, flavour: "mysql" },
    rpl_semi_sync_master_enabled: { value: true },
    rpl_semi_sync_source_enabled: { value: true, flavour: "mysql" },
    max_connections: { value: from(({ limits }) => BigInt(limits.maxConnections)) },
    max_allowed_packet: { value: from(({ limits }) => BigInt(limits.maxEventBytes)) },

    // The database server above all tiers of relays.
    binrelay_origin_server_id: { value: ofOrigin((origin) => BigInt(origin.serverId)) },
    binrelay_origin_server_uuid: { value: ofOrigin((origin) => origin.serverUuid), flavour: "mysql" },

    // The account's log.
    binlog_checksum: { value: checksum },
    gtid_binlog_pos: { value: gtidPosition, flavour: "mariadb" },
    gtid_current_pos: { value: gtidPosition, flavour: "mariadb" },
    gtid_slave_pos: { value: gtidPosition, flavour: "mariadb" },
    gtid_binlog_state: { value: storedGtids((gtids) => gtids.toString()), flavour: "mariadb" },
    gtid_executed: { value: gtidPosition, flavour: "mysql" },
    gtid_purged: { value: purgedGtids, flavour: "mysql" },

    // What drivers read when they connect.
    init_connect: { value: "" },
    net_buffer_length: { value: 16_384n },
    performance_schema: { value: false },
    query_cache_size: { value: 0n },
    query_cache_type: { value: "OFF" },

    // The session's settings that have an effect.
    skip_replication: session(false, "mariadb"),
    time_zone: session(sourceOr("time_zone", "SYSTEM")),

    // Those that drivers set and read back.
    auto_increment_increment: session(sourceOr("auto_increment_increment", 1n)),
    autocommit: session(true),
    character_set_client: session("utf8mb4"),
    character_set_connection: session("utf8mb4"),
    character_set_results: session("utf8mb4"),
    character_set_database: session(sourceOr("character_set_database", "utf8mb4")),
    character_set_server: session(sourceOr("character_set_server", "utf8mb4")),
    collation_connection: session("utf8mb4_general_ci"),
    collation_database: session(sourceOr("collation_database", "utf8mb4_general_ci")),
    collation_server: session(sourceOr("collation_server", "utf8mb4_general_ci")),
    default_storage_engine: session("InnoDB"),
    foreign_key_checks: session(true),
    group_concat_max_len: session(1024n),
    innodb_lock_wait_timeout: session(50n),
    information_schema_stats_expiry: session(86_400n, "mysql"),
    innodb_strict_mode: session(true),
    interactive_timeout: session(idleSeconds),
    lock_wait_timeout: session(86_400n),
    log_slow_filter: session("", "mariadb"),
    long_query_time: session(10),
    max_execution_time: session(0n, "mysql"),
    max_join_size: session(NO_LIMIT),
    max_statement_time: session(0, "mariadb"),
    net_read_timeout: session(idleSeconds),
    net_write_timeout: session(idleSeconds),
    session_track_gtids: session("OFF", "mysql"),
    session_track_schema: session(false),
    session_track_state_change: session(false),
    session_track_system_variables: session(""),
    session_track_transaction_info: session("OFF"),
    sql_auto_is_null: session(false),
    sql_big_selects: session(true),
    sql_log_bin: session(true),
    sql_mode: session(sourceOr("sql_mode", "")),
    sql_notes: session(true),
    sql_quote_show_create: session(true),
    sql_safe_updates: session(false),
    sql_select_limit: session(NO_LIMIT),
    sql_warnings: session(false),
    transaction_isolation: session(isolation),
    transaction_read_only: session(false),
    tx_isolation: session(isolation),
    tx_read_only: session(false),
    unique_checks: session(true),
    wait_timeout: session(idleSeconds),
  }),
);
