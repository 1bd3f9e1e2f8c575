/** Judges a source's global variables against what the configuration asks of it. */

import type { RelaySettings } from "../../config/index.ts";
import { isWritable } from "../../source/index.ts";
import type { Finding } from "./finding.ts";

export interface Subject {
  readonly settings: RelaySettings;
  readonly isMariadb: boolean;
  /** By lower-case name. */
  readonly variables: Readonly<Record<string, string | undefined>>;
}

type Rule = (subject: Subject) => Omit<Finding, "topic"> | undefined;

const masks = ({ feeds }: RelaySettings): boolean =>
  feeds.some(({ plugins }) => plugins.some(({ name }) => name === "mask"));

const binlog: Rule = ({ variables }) =>
  variables.log_bin === "ON"
    ? { level: "ok", message: `on, in ${variables.binlog_format} format` }
    : { level: "error", message: "the source writes no binlog", fix: "set log_bin in its my.cnf, and restart it" };

const serverId: Rule = ({ variables, settings }) => {
  if (variables.server_id === "0") {
    return { level: "error", message: "the source's server_id is 0", fix: "SET GLOBAL server_id = 1" };
  }
  if (variables.server_id !== String(settings.serverId)) return undefined;
  return { level: "error", message: "serverId is the source's own; give the relay another, or leave it out" };
};

const format: Rule = ({ variables, settings }) => {
  if (variables.binlog_format === "ROW" || settings.feeds.length === 0) return undefined;
  const effect = masks(settings)
    ? "halt a feed that masks their table"
    : "halt a feed when they mix kept and dropped tables";
  return { level: "warning", message: `changes logged as SQL ${effect}`, fix: "SET GLOBAL binlog_format = 'ROW'" };
};

const gtid: Rule = ({ variables, isMariadb, settings }) => {
  if (isMariadb || variables.gtid_mode === "ON") return { level: "ok", message: "on" };
  return {
    level: settings.source.endpoints.length > 1 ? "error" : "warning",
    message: "off: replicas must use file and position, and the relay cannot follow a failover",
    fix: "set gtid_mode = ON and enforce_gtid_consistency = ON in its my.cnf, and restart it",
  };
};

const failover: Rule = ({ variables, settings }) => {
  const logsUpdates = variables.log_replica_updates ?? variables.log_slave_updates;
  if (settings.source.endpoints.length === 1 || logsUpdates !== "OFF") return undefined;
  return {
    level: "warning",
    message: "as a standby, it would not log what it replicates",
    fix: "set log_slave_updates = ON in its my.cnf, and restart it",
  };
};

/** MySQL 8.0.26 renamed the semi-sync variables. */
const semisyncPrefix = ({ variables }: Subject): string =>
  variables.rpl_semi_sync_source_enabled === undefined ? "rpl_semi_sync_master" : "rpl_semi_sync_source";

const hasNewerPlugin = (version: string): boolean => version.localeCompare("8.0.26", "en", { numeric: true }) >= 0;

const acknowledges = ({ source }: RelaySettings): boolean => source.plugins.some(({ name }) => name === "semisync");

const isStandby = ({ settings, variables }: Subject): boolean =>
  settings.source.endpoints.length > 1 && !isWritable(variables);

const semisync: Rule = (subject) => {
  const prefix = semisyncPrefix(subject);
  const enabled = subject.variables[`${prefix}_enabled`];
  if (!acknowledges(subject.settings)) {
    return enabled === "ON" ? { level: "note", message: "on at the source; --semisync would acknowledge" } : undefined;
  }
  if (enabled === "ON") {
    const timeout = subject.variables[`${prefix}_timeout`];
    return { level: "ok", message: timeout ? `on; commits wait up to ${timeout} ms for an acknowledgement` : "on" };
  }
  const enable = `SET GLOBAL ${prefix}_enabled = ON`;
  // With it on, a standby would wait for acknowledgements of what it replicates.
  if (enabled !== undefined && isStandby(subject)) return { level: "ok", message: `off; on promotion, ${enable}` };
  if (enabled !== undefined) return { level: "error", message: "off: commits do not wait for the relay", fix: enable };
  const role = hasNewerPlugin(subject.variables.version ?? "") ? "source" : "master";
  const fix = `INSTALL PLUGIN rpl_semi_sync_${role} SONAME 'semisync_${role}.so'; SET GLOBAL rpl_semi_sync_${role}_enabled = ON`;
  return { level: "error", message: "the source has no semi-sync plugin", fix };
};

const waitPoint: Rule = (subject) => {
  const name = `${semisyncPrefix(subject)}_wait_point`;
  if (!acknowledges(subject.settings) || subject.variables[name] !== "AFTER_COMMIT") return undefined;
  return {
    level: "warning",
    message: "other sessions can see a commit before the relay has it",
    fix: `SET GLOBAL ${name} = 'AFTER_SYNC'`,
  };
};

const waitAlone: Rule = ({ settings, variables }) => {
  const names = ["rpl_semi_sync_source_wait_no_replica", "rpl_semi_sync_master_wait_no_slave"];
  const name = names.find((each) => variables[each] === "OFF");
  if (!acknowledges(settings) || name === undefined) return undefined;
  return {
    level: "warning",
    message: "commits do not wait while the relay is away, so STOP SLAVE on it fences nothing",
    fix: `SET GLOBAL ${name} = ON`,
  };
};

const rowMetadata: Rule = ({ variables, settings }) => {
  if (variables.binlog_row_metadata === "FULL") return { level: "ok", message: "rows carry their column names" };
  return {
    level: masks(settings) ? "warning" : "note",
    message: "rows carry no column names, so plugins must go by position",
    ...(variables.binlog_row_metadata !== undefined && { fix: "SET GLOBAL binlog_row_metadata = 'FULL'" }),
  };
};

const checksum: Rule = ({ variables }) =>
  variables.binlog_checksum === "NONE"
    ? { level: "warning", message: "off: damage to an event goes unseen", fix: "SET GLOBAL binlog_checksum = 'CRC32'" }
    : undefined;

const encryption: Rule = ({ variables }) =>
  variables.encrypt_binlog === "ON" || variables.binlog_encryption === "ON"
    ? {
        level: "warning",
        message: "the source encrypts its binlog, but its events are stored decrypted; encrypt the relay's disk",
      }
    : undefined;

const RULES: Record<string, Rule> = {
  binlog,
  "server id": serverId,
  format,
  checksum,
  gtid,
  failover,
  "semi-sync": semisync,
  "wait point": waitPoint,
  fencing: waitAlone,
  "row metadata": rowMetadata,
  encryption,
};

export const judgeVariables = (subject: Subject): ReadonlyArray<Finding> =>
  Object.entries(RULES).flatMap(([topic, rule]) => {
    const finding = rule(subject);
    return finding ? [{ topic, ...finding }] : [];
  });
