/** Settings of a source under which the relay cannot read its binlog, or reads one that lacks some of its changes. */

import { Effect } from "effect";
import type { Client, ConnectionError, Row } from "../net/index.ts";

export interface Hazard {
  readonly topic: string;
  /** `unreadable`: there is no binlog that the relay could store. `gap`: changes are missing. `doubt`: some may be. */
  readonly kind: "unreadable" | "gap" | "doubt";
  readonly message: string;
  readonly fix: string;
}

/** Global variables by lower-case name. */
type Variables = Readonly<Record<string, string | undefined>>;

/** What the rules here read, beside what a profile holds. */
export const HAZARD_VARIABLES = ["binlog_storage_engine", "init_connect", "wsrep_on"];

/** Columns of SHOW MASTER STATUS, by number. */
const BINLOG_FILTERS = { binlog_do_db: 2, binlog_ignore_db: 3 };
/** Columns of SHOW SLAVE STATUS, in order from `FIRST_REPLICA_FILTER`. */
const REPLICA_FILTERS = ["do_db", "ignore_db", "do_table", "ignore_table", "wild_do_table", "wild_ignore_table"];
const FIRST_REPLICA_FILTER = 12;
/** SHOW ALL SLAVES STATUS puts this many columns before those. */
const CONNECTION_COLUMNS = 2;

/** The rows of the first spelling that the server takes. Undefined if it takes none, or the account may not ask. */
const show = Effect.fnUntraced(function* (
  client: Client,
  ...spellings: ReadonlyArray<string>
): Effect.fn.Return<ReadonlyArray<Row> | undefined, ConnectionError> {
  for (const sql of spellings) {
    const rows = yield* Effect.catchTag(client.query(sql), "ServerError", () => Effect.undefined);
    if (rows !== undefined) return rows;
  }
  return undefined;
});

export const binlogStatus = (client: Client): Effect.Effect<Row | undefined, ConnectionError> =>
  Effect.map(show(client, "SHOW MASTER STATUS", "SHOW BINARY LOG STATUS"), (rows) => rows?.[0]);

/** One row for each server that the source replicates from. */
const replicaStatus = (client: Client): Effect.Effect<ReadonlyArray<Row> | undefined, ConnectionError> =>
  /mariadb/i.test(client.version)
    ? Effect.map(show(client, "SHOW ALL SLAVES STATUS"), (rows) => rows?.map((row) => row.slice(CONNECTION_COLUMNS)))
    : show(client, "SHOW REPLICA STATUS", "SHOW SLAVE STATUS");

/**
 * Why the relay could store nothing from this source, if that is so. The answer may wait behind a rotation, which in
 * turn waits for commits to be acknowledged.
 */
export const findUnreadable = Effect.fnUntraced(function* (
  client: Client,
  variables: Variables,
): Effect.fn.Return<Hazard | undefined, ConnectionError> {
  const engine = variables.binlog_storage_engine;
  if (engine) {
    return {
      topic: "binlog engine",
      kind: "unreadable",
      message: `binlog_storage_engine is ${engine}, so the source has no binlog files that the relay could mirror`,
      fix: "remove binlog_storage_engine from its my.cnf, and restart it",
    };
  }
  // MySQL 5 takes one extension off log_bin's name, and if another is left it uses that in place of a number.
  if (!client.version.startsWith("5.") || variables.version_comment === "binrelay") return undefined;
  const file = (yield* binlogStatus(client))?.[0];
  if (!file || /\.\d{6,}$/.test(file)) return undefined;
  return {
    topic: "binlog name",
    kind: "unreadable",
    message: `log_bin's name has two dots or more, so the source writes ${JSON.stringify(file)} and never a numbered file`,
    fix: "give log_bin a name without dots in its my.cnf, and restart it",
  };
});

const unloggedUpdates = Effect.fnUntraced(function* (
  client: Client,
  variables: Variables,
  channels: ReadonlyArray<Row> | undefined,
): Effect.fn.Return<Hazard | undefined, ConnectionError> {
  if ((variables.log_replica_updates ?? variables.log_slave_updates) !== "OFF") return undefined;
  const hazard = (kind: Hazard["kind"], role: string, what: string): Hazard => ({
    topic: "replicated changes",
    kind,
    message: `the source ${role} without log_slave_updates, so ${what} is not in its binlog and never reaches the relay`,
    fix: "set log_slave_updates = ON in its my.cnf, and restart it",
  });
  if (variables.wsrep_on === "ON") return hazard("gap", "is a Galera node", "what the other nodes write");
  // On MariaDB a replication account may not list the channels, but any account may count those that run.
  const counters = channels ? [] : yield* show(client, "SHOW GLOBAL STATUS LIKE 'Slaves_running'");
  if (channels?.length || Number(counters?.[0]?.[1]) > 0) return hazard("gap", "is a replica", "what it replicates");
  if (channels !== undefined || (variables.read_only ?? "OFF") === "OFF") return undefined;
  return hazard("doubt", "is read-only, and may be a replica", "what it replicates");
});

const filters = (topic: string, names: ReadonlyArray<string>, effect: string): Hazard | undefined =>
  names.length === 0
    ? undefined
    : {
        topic,
        kind: "doubt",
        message: `the source has ${names.join(" and ")} set, so ${effect}`,
        fix: `remove ${names.join(" and ")} from its my.cnf, and restart it; a feed can filter instead`,
      };

const unloggedSessions = ({ init_connect = "" }: Variables): Hazard | undefined =>
  /\bsql_log_bin`?\s*:?=\s*['"]?(0|off|false)\b/i.test(init_connect)
    ? {
        topic: "unlogged sessions",
        kind: "doubt",
        message: "init_connect turns sql_log_bin off, so what those sessions write never reaches the relay",
        fix: "take sql_log_bin out of init_connect",
      }
    : undefined;

/** The ways in which the source's binlog lacks changes, as far as the account may see. */
export const findGaps = Effect.fnUntraced(function* (
  client: Client,
  variables: Variables,
): Effect.fn.Return<ReadonlyArray<Hazard>, ConnectionError> {
  // A relay has examined its own source.
  if (variables.version_comment === "binrelay") return [];
  const binlog = yield* binlogStatus(client);
  const channels = yield* replicaStatus(client);
  const notLogged = Object.entries(BINLOG_FILTERS).flatMap(([name, column]) => (binlog?.[column] ? [name] : []));
  const notApplied = REPLICA_FILTERS.filter((_, index) => channels?.some((row) => row[FIRST_REPLICA_FILTER + index]));
  return [
    yield* unloggedUpdates(client, variables, channels),
    filters("binlog filter", notLogged, "changes to some databases are not in its binlog and never reach the relay"),
    filters(
      "replica filter",
      notApplied.map((name) => `replicate_${name}`),
      "some of its own source's changes never reach the relay",
    ),
    unloggedSessions(variables),
  ].filter((hazard) => hazard !== undefined);
});

export const describeHazard = ({ message, fix }: Hazard): string => `${message}; ${fix}`;
