/** Logs in to a candidate source and learns what it is. */

import { type Flavour, flavourOf, flavourOfVersion } from "@binrelay/protocol/binlog";
import { Effect, Exit, Scope } from "effect";
import type { SourceProfile } from "../log/index.ts";
import type { SourceEndpoint } from "../net/index.ts";
import {
  type Client,
  type ClientError,
  ConnectionError,
  connect,
  formatAddress,
  INSTANCE_VARIABLES,
} from "../net/index.ts";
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

const ASKED = new Set([
  ...PROFILED,
  ...INSTANCE_VARIABLES,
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

const isRelay = (settings: Candidate["settings"]): boolean => settings.version_comment === "binrelay";

/** A relay's id is its own for as long as it runs. */
const instanceOf = (settings: Candidate["settings"]): string =>
  JSON.stringify(isRelay(settings) ? settings.server_id : INSTANCE_VARIABLES.map((name) => settings[name]));

const readSettings = (client: Client): Effect.Effect<Candidate["settings"], ClientError> =>
  Effect.map(client.query(`SHOW GLOBAL VARIABLES WHERE Variable_name IN ('${[...ASKED].join("','")}')`), (rows) =>
    Object.fromEntries(rows.map(([name, value]) => [String(name).toLowerCase(), value ?? ""])),
  );

/** What the server is now. If it is the server that `known` describes, the clock offset there is refined. */
export const describeSource = Effect.fnUntraced(function* (
  endpoint: SourceEndpoint,
  client: Client,
  known?: SourceProfile,
): Effect.fn.Return<Candidate, ClientError> {
  const settings = yield* readSettings(client);
  const version = settings.version ?? client.version;
  const variables = Object.fromEntries(
    PROFILED.filter((name) => settings[name] !== undefined).map((name) => [name, settings[name] ?? ""]),
  );
  const serverId = Number.parseInt(settings.server_id ?? "", 10) >>> 0;
  const isKnown = isSameServer({ version, serverId, variables }, known);
  const clockOffsetMs = yield* readClockOffset(client, isKnown ? known?.clockOffsetMs : 0);
  return {
    endpoint,
    client,
    flavour: flavourOf(flavourOfVersion(version)),
    profile: { version, serverId, variables, clockOffsetMs },
    settings,
    instance: instanceOf(settings),
    writable: isWritable(settings),
    isRelay: isRelay(settings),
  };
});

export const inspectSource = (
  endpoint: SourceEndpoint,
  timeoutMs: number,
  known?: SourceProfile,
): Effect.Effect<Candidate, ClientError, Scope.Scope> =>
  Effect.flatMap(connect(endpoint, timeoutMs), (client) => describeSource(endpoint, client, known));

/** A load balancer that takes its servers in turn comes back to the same one within this many connections. */
const MOST_DIALS = 8;

/** One more connection to the candidate itself, although its address may lead to another server at any moment. */
export const connectAgain = Effect.fnUntraced(function* (
  { endpoint, instance }: Candidate,
  timeoutMs: number,
): Effect.fn.Return<Client, ClientError, Scope.Scope> {
  for (let dials = 0; dials < MOST_DIALS; dials++) {
    const scope = yield* Scope.fork(yield* Effect.scope);
    const client = yield* Scope.provide(connect(endpoint, timeoutMs), scope);
    if (instanceOf(yield* readSettings(client)) === instance) return client;
    yield* Scope.close(scope, Exit.void);
  }
  const message =
    `${formatAddress(endpoint.address)} now leads to another server than a moment ago; ` +
    "if it is a load balancer, list its servers in source.urls instead";
  return yield* new ConnectionError({ reason: "unreachable", message });
});

export const isSameServer = (a: SourceProfile, b: SourceProfile | undefined): boolean =>
  a.serverId === b?.serverId && a.variables.server_uuid === b.variables.server_uuid;
