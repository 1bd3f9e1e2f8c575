/** The SQL that loads a snapshot, whether it is run on a server or written to a script. */

import { EventType, eventType } from "@binrelay/protocol/binlog";
import { rowOperationOf } from "@binrelay/protocol/rows";
import { Redacted } from "effect";
import { type EventMaker, eventsIn } from "./events.ts";
import type { Creation } from "./inventory.ts";
import type { Goal } from "./replica.ts";
import { SESSION_SETTINGS, type Server, spell } from "./session.ts";
import { identifier, literal } from "./sql-text.ts";

/** How the replica logs in to the relay. */
export interface RelayLogin {
  readonly host: string;
  readonly port: number;
  readonly user: string;
  readonly password: Redacted.Redacted<string>;
  readonly tls: boolean;
}

const isMysql8 = ({ flavour, versionNumber }: Server): boolean => flavour === "mysql" && versionNumber >= 80000;

const binlogStatement = (events: Buffer): Buffer => {
  const text = events.toString("base64");
  const statement = Buffer.allocUnsafe(text.length + "BINLOG ''".length);
  const at = statement.write("BINLOG '");
  statement.write("'", at + statement.write(text, at, "latin1"));
  return statement;
};

/** The load stays out of the target's own binlog, where it would get GTIDs that the source does not have. */
export const preparation = (server: Server, { formatEvent }: EventMaker): ReadonlyArray<string | Buffer> => [
  `${SESSION_SETTINGS}, sql_log_bin = 0, foreign_key_checks = 0, explicit_defaults_for_timestamp = ON`,
  // Either would give a table another key than it has at the source.
  ...(isMysql8(server) && server.versionNumber >= 80030 ? ["SET sql_generate_invisible_primary_key = OFF"] : []),
  ...(isMysql8(server) && server.versionNumber >= 80013 ? ["SET sql_require_primary_key = OFF"] : []),
  binlogStatement(formatEvent),
  // After a format description, MySQL takes what follows for a replayed transaction without a GTID.
  ...(server.flavour === "mysql" ? ["SET gtid_next = 'AUTOMATIC'"] : []),
];

/**
 * Rows are applied as the events that they are, just as a replica applies them. So no value becomes text again, no
 * trigger fires, and generated and versioning columns arrive as they would by replication.
 */
export const rowsStatement = (transaction: Buffer): Buffer | undefined => {
  const events = eventsIn(transaction).filter(
    (event) => eventType(event) === EventType.TableMap || rowOperationOf(eventType(event)),
  );
  return events.length > 0 ? binlogStatement(Buffer.concat(events)) : undefined;
};

/** An event that ran on the replica too would write everything twice. */
const disabled = (server: Server, sql: Buffer): Buffer => {
  const state = /( ON COMPLETION (?:NOT )?PRESERVE )(?:ENABLE|DISABLE(?: ON (?:SLAVE|REPLICA))?)/;
  return Buffer.from(sql.toString("latin1").replace(state, `$1${spell(server, "DISABLE ON SLAVE")}`), "latin1");
};

/** The statement, and those that give it the session in which it was first run. */
export const creation = (
  server: Server,
  { source: { kind, context }, database, sql }: Creation,
): { readonly before: ReadonlyArray<string>; readonly create: Buffer; readonly after: string } => {
  const modes = context.sqlMode.split(",").filter((mode) => !(isMysql8(server) && mode === "NO_AUTO_CREATE_USER"));
  return {
    before: [
      ...(kind === "database" ? [] : [`USE ${identifier(database)}`]),
      `SET character_set_client = ${literal(context.characterSet)}, collation_connection = ${literal(context.collation)}, ` +
        `time_zone = ${literal(context.timeZone)}, sql_mode = ${literal(modes.join(","))}`,
    ],
    create: kind === "event" ? disabled(server, sql) : sql,
    after: `${SESSION_SETTINGS}, character_set_results = binary`,
  };
};

/** MySQL 5.7 takes a GTID set only while it has none, and 8 takes only what it lacks. */
const startingGtids = (server: Server, gtids: string): ReadonlyArray<string> => {
  if (server.flavour === "mariadb") return [`SET GLOBAL gtid_slave_pos = ${literal(gtids)}`];
  if (isMysql8(server))
    return [`SET GLOBAL gtid_purged = CONCAT('+', GTID_SUBTRACT(${literal(gtids)}, @@GLOBAL.gtid_executed))`];
  return [
    `SET @binrelay_gtids = CONCAT(@@GLOBAL.gtid_executed, ',', ${literal(gtids)})`,
    "RESET MASTER",
    "SET GLOBAL gtid_purged = @binrelay_gtids",
  ];
};

/** Sets the position and the source, and starts nothing. The last statement holds the password. */
export const pointing = (server: Server, relay: RelayLogin, start: Goal): ReadonlyArray<string> => {
  const place =
    "gtids" in start
      ? server.flavour === "mariadb"
        ? { MASTER_USE_GTID: "slave_pos" }
        : { MASTER_AUTO_POSITION: "1" }
      : { MASTER_LOG_FILE: literal(start.file), MASTER_LOG_POS: String(start.offset) };
  const options = {
    MASTER_HOST: literal(relay.host),
    MASTER_PORT: String(relay.port),
    MASTER_USER: literal(relay.user),
    MASTER_PASSWORD: literal(Redacted.value(relay.password)),
    MASTER_CONNECT_RETRY: "5",
    MASTER_SSL: String(Number(relay.tls)),
    // The relay's certificate may be one that it made itself.
    MASTER_SSL_VERIFY_SERVER_CERT: "0",
    ...(isMysql8(server) ? { GET_MASTER_PUBLIC_KEY: "1" } : {}),
    ...place,
  };
  const list = Object.entries(options).map(([name, value]) => `${spell(server, name)} = ${value}`);
  return [
    ...("gtids" in start ? startingGtids(server, start.gtids) : []),
    `${spell(server, "CHANGE MASTER TO")} ${list.join(", ")}`,
  ];
};
