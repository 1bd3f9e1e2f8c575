/** Which variables and functions the relay answers for, even when it forwards. All in lower case. */

const names = (text: string): ReadonlySet<string> => new Set(text.trim().split(/\s+/));

/** They describe the relay, the client's link to it, or what it can serve. */
const OWN_VARIABLES = names(`
  server_id server_uuid hostname port report_host report_port version_comment
  log_bin log_slave_updates log_replica_updates binlog_checksum gtid_purged
  rpl_semi_sync_master_enabled rpl_semi_sync_source_enabled binrelay_origin_server_id binrelay_origin_server_uuid`);

/** They describe the source's binlog, of which a replica's own settings say nothing. */
const BINLOG_SETTINGS = names(`
  binlog_format binlog_row_image binlog_row_metadata binlog_row_value_options binlog_annotate_row_events
  binlog_rows_query_log_events binlog_transaction_compression log_bin_compress gtid_mode gtid_domain_id`);

export const isOwnVariable = (name: string, toNamedServer: boolean): boolean =>
  OWN_VARIABLES.has(name) || (toNamedServer && BINLOG_SETTINGS.has(name));

export const OWN_STATUS: ReadonlySet<string> = names("ssl_cipher ssl_version");

export const OWN_FUNCTIONS: ReadonlySet<string> = names(
  "connection_id binlog_gtid_pos binrelay_timeline binrelay_origin_state binrelay_origin_end",
);

export const POSITION_VARIABLES: ReadonlySet<string> = names(
  "gtid_executed gtid_binlog_pos gtid_binlog_state gtid_current_pos gtid_slave_pos",
);

export const POSITION_STATUS: ReadonlySet<string> = names(
  "binlog_snapshot_file binlog_snapshot_position binlog_snapshot_gtid_executed",
);

/** Replicas read these before a dump. The relay knows them, so they are no reason to open a session. */
export const HANDSHAKE_VARIABLES: ReadonlySet<string> = names("gtid_mode gtid_domain_id version");
export const HANDSHAKE_FUNCTIONS: ReadonlySet<string> = names("unix_timestamp version");

/** Replicas and binlog clients set these before a dump. */
export const HANDSHAKE_SETTINGS: ReadonlySet<string> = names(`
  character_set_client character_set_connection character_set_results collation_connection
  autocommit net_read_timeout net_write_timeout wait_timeout skip_replication`);

/** They give the same on the relay as on a server. */
export const PURE_FUNCTIONS: ReadonlySet<string> = names(
  "concat replace lower upper if ifnull coalesce gtid_subset gtid_subtract",
);

/** The user variables that a dump reads. */
export const DUMP_VARIABLES: ReadonlySet<string> = names(`
  slave_connect_state slave_until_gtid slave_gtid_until_before_gtids slave_gtid_strict_mode slave_gtid_ignore_duplicates
  mariadb_slave_capability master_heartbeat_period source_heartbeat_period master_binlog_checksum source_binlog_checksum
  slave_uuid replica_uuid rpl_semi_sync_slave rpl_semi_sync_replica`);

/** Of those, the ones that say how the relay's events end, whatever the server's own setting. */
export const isChecksumVariable = (name: string): boolean => name.endsWith("_binlog_checksum");
