/** Logs in to a candidate source and learns what it is. */

import { type Flavour, flavourOf, flavourOfVersion } from "@binrelay/protocol/binlog";
import { Effect, type Scope } from "effect";
import type { SourceEndpoint } from "../config/index.ts";
import type { SourceProfile } from "../log/index.ts";
import { type Client, type ClientError, connect } from "../net/index.ts";
import { readClockOffset } from "./clock.ts";

/** Every account can read these from the relay, so none may be a secret, a path or a host's name. */
const PROFILED = `
  auto_increment_increment auto_increment_offset binlog_annotate_row_events binlog_checksum binlog_format
  binlog_row_image binlog_row_metadata binlog_row_value_options binlog_rows_query_log_events
  binlog_transaction_compression character_set_database character_set_server collation_database collation_server
  enforce_gtid_consistency explicit_defaults_for_timestamp gtid_domain_id gtid_mode gtid_strict_mode log_bin
  log_bin_compress log_replica_updates log_slave_updates lower_case_table_names server_uuid sql_mode system_time_zone
  time_zone transaction_isolation tx_isolation version_compile_machine version_compile_os`
  .trim()
  .split(/\s+/);

const ASKED = [...PROFILED, "innodb_read_only", "read_only", "server_id", "version", "version_comment"];

export interface Candidate {
  readonly endpoint: SourceEndpoint;
  /** Logged in, and open for as long as the scope. */
  readonly client: Client;
  readonly flavour: Flavour;
  readonly profile: SourceProfile;
  readonly writable: boolean;
  /** Another binrelay, which follows its own source's failovers. */
  readonly isRelay: boolean;
}

export const inspectSource = Effect.fnUntraced(function* (
  endpoint: SourceEndpoint,
  timeoutMs: number,
): Effect.fn.Return<Candidate, ClientError, Scope.Scope> {
  const client = yield* connect(endpoint, timeoutMs);
  const rows = yield* client.query(`SHOW GLOBAL VARIABLES WHERE Variable_name IN ('${ASKED.join("','")}')`);
  const values = new Map(rows.map(([name, value]) => [name?.toLowerCase(), value ?? ""]));
  const version = values.get("version") ?? client.version;
  const variables = Object.fromEntries(
    PROFILED.filter((name) => values.has(name)).map((name) => [name, values.get(name) ?? ""]),
  );
  const serverId = Number.parseInt(values.get("server_id") ?? "", 10) >>> 0;
  return {
    endpoint,
    client,
    flavour: flavourOf(flavourOfVersion(version)),
    profile: { version, serverId, variables, clockOffsetMs: yield* readClockOffset(client) },
    // Aurora's readers have read_only off, and innodb_read_only on.
    writable: ["read_only", "innodb_read_only"].every((name) => (values.get(name) ?? "OFF") === "OFF"),
    isRelay: values.get("version_comment") === "binrelay",
  };
});

export const isSameServer = (a: SourceProfile, b: SourceProfile | undefined): boolean =>
  a.serverId === b?.serverId && a.variables.server_uuid === b.variables.server_uuid;
