/** Logs in to a candidate source and learns what it is. */

import { type Flavour, flavourOf, flavourOfVersion } from "@binrelay/protocol/binlog";
import { Effect, type Scope } from "effect";
import type { SourceProfile } from "../log/index.ts";
import type { SourceEndpoint } from "../net/index.ts";
import { type Client, type ClientError, connect } from "../net/index.ts";
import { readClockOffset } from "./clock.ts";
import { HAZARD_VARIABLES } from "./hazards.ts";

/** MySQL 8.0.26 renamed the plugin, and its variables with it. */
export const SEMISYNC_PLUGINS = ["rpl_semi_sync_source", "rpl_semi_sync_master"];
const SEMISYNC_SWITCHES = SEMISYNC_PLUGINS.map((plugin) => `${plugin}_enabled`);

/** Every account can read these from the relay, so none may be a secret, a path or a host's name. */
const PROFILED = `
  auto_increment_increment auto_increment_offset binlog_annotate_row_events binlog_checksum binlog_format
  binlog_row_image binlog_row_metadata binlog_row_value_options binlog_rows_query_log_events
  binlog_transaction_compression character_set_database character_set_server collation_database collation_server
  enforce_gtid_consistency explicit_defaults_for_timestamp gtid_domain_id gtid_mode gtid_strict_mode log_bin
  log_bin_compress log_replica_updates log_slave_updates lower_case_table_names server_uuid sql_mode system_time_zone
  time_zone transaction_isolation tx_isolation version_compile_machine version_compile_os
  binrelay_origin_server_id binrelay_origin_server_uuid`
  .trim()
  .split(/\s+/);

/** None of these changes while a server runs, and no two servers have them all alike. */
const INSTANCE = ["hostname", "port", "socket", "datadir", "server_uuid"];

const ASKED = new Set([
  ...PROFILED,
  ...INSTANCE,
  ...HAZARD_VARIABLES,
  ...SEMISYNC_SWITCHES,
  ...["innodb_read_only", "read_only", "server_id", "version", "version_comment"],
]);

export interface Candidate {
  readonly endpoint: SourceEndpoint;
  /** Logged in, and open for as long as the scope. */
  readonly client: Client;
  readonly flavour: Flavour;
  readonly profile: SourceProfile;
  /** All the global variables that were asked for, by lower-case name. Unlike the profile, they are not served. */
  readonly settings: Readonly<Record<string, string | undefined>>;
  /** Tells servers behind one address apart, also when they share a server id or one changes its own. */
  readonly instance: string;
  readonly writable: boolean;
  /** Another binrelay, which follows its own source's failovers. */
  readonly isRelay: boolean;
}

/** Aurora's readers have read_only off, and innodb_read_only on. */
export const isWritable = (settings: Candidate["settings"]): boolean =>
  ["read_only", "innodb_read_only"].every((name) => (settings[name] ?? "OFF") === "OFF");

/** What the server is now. If it is the server that `known` describes, the clock offset there is refined. */
export const describeSource = Effect.fnUntraced(function* (
  endpoint: SourceEndpoint,
  client: Client,
  known?: SourceProfile,
): Effect.fn.Return<Candidate, ClientError> {
  const rows = yield* client.query(`SHOW GLOBAL VARIABLES WHERE Variable_name IN ('${[...ASKED].join("','")}')`);
  const settings: Candidate["settings"] = Object.fromEntries(
    rows.map(([name, value]) => [String(name).toLowerCase(), value ?? ""]),
  );
  const version = settings.version ?? client.version;
  const variables = Object.fromEntries(
    PROFILED.filter((name) => settings[name] !== undefined).map((name) => [name, settings[name] ?? ""]),
  );
  const serverId = Number.parseInt(settings.server_id ?? "", 10) >>> 0;
  const isRelay = settings.version_comment === "binrelay";
  const isKnown = isSameServer({ version, serverId, variables }, known);
  const clockOffsetMs = yield* readClockOffset(client, isKnown ? known?.clockOffsetMs : 0);
  return {
    endpoint,
    client,
    flavour: flavourOf(flavourOfVersion(version)),
    profile: { version, serverId, variables, clockOffsetMs },
    settings,
    // A relay's id is its own for as long as it runs.
    instance: JSON.stringify(isRelay ? serverId : INSTANCE.map((name) => settings[name])),
    writable: isWritable(settings),
    isRelay,
  };
});

export const inspectSource = (
  endpoint: SourceEndpoint,
  timeoutMs: number,
  known?: SourceProfile,
): Effect.Effect<Candidate, ClientError, Scope.Scope> =>
  Effect.flatMap(connect(endpoint, timeoutMs), (client) => describeSource(endpoint, client, known));

export const isSameServer = (a: SourceProfile, b: SourceProfile | undefined): boolean =>
  a.serverId === b?.serverId && a.variables.server_uuid === b.variables.server_uuid;
