/** SHOW SLAVE STATUS: the relay as a replica of its source. What it has stored counts as both read and executed. */

import type { ResultSet } from "@binrelay/protocol/wire";
import { Effect } from "effect";
import type { Mark } from "../../../log/index.ts";
import type { FeedStatus, SourceStatus } from "../../../status.ts";
import { type Context, seesMirror } from "../context.ts";
import type { Spelling } from "../parser/index.ts";
import { type Field, integer, table, text } from "./table.ts";

interface Item extends Pick<SourceStatus, "state" | "reason" | "address" | "user" | "serverId" | "tls" | "lagSeconds"> {
  readonly end: Mark | undefined;
  /** Why feeds have stopped; empty if none has. Feeds are what the relay has in place of an SQL thread. */
  readonly feedError: string;
}
type Fields = Record<string, Field<Item>>;

/** The servers' numbers for a source that cannot be reached, or read, and for a relay log that cannot be written. */
const STATES: Readonly<Record<SourceStatus["state"], { running: string; text: string; errno: number }>> = {
  streaming: { running: "Yes", text: "Waiting for master to send event", errno: 0 },
  connecting: { running: "Connecting", text: "Connecting to master", errno: 0 },
  waiting: { running: "Connecting", text: "Waiting to reconnect", errno: 2003 },
  refused: { running: "No", text: "", errno: 1236 },
  blocked: { running: "No", text: "", errno: 1595 },
  stopped: { running: "No", text: "", errno: 0 },
};

/** The servers' number for a replica that stopped for a reason with no number of its own. */
const ER_SLAVE_FATAL_ERROR = 1593;

const blank = (...names: string[]): Fields => Object.fromEntries(names.map((name) => [name, text(() => "")]));
const zero = integer<Item>(() => 0);
const file = text<Item>(({ end }) => end?.file.name ?? "");
const offset = integer<Item>(({ end }) => end?.offset ?? 0);
const gtids = text<Item>(({ end }) => end?.gtids.position() ?? "");
const sqlErrno = integer<Item>(({ feedError }) => (feedError ? ER_SLAVE_FATAL_ERROR : 0));
const sqlError = text<Item>(({ feedError }) => feedError);
const PORT = /:(\d+)$/;

/** The columns that both flavours begin with, in their order: some tools read them by number. */
const COMMON: Fields = {
  Slave_IO_State: text(({ state }) => STATES[state].text),
  Master_Host: text(({ address }) => address?.replace(PORT, "").replace(/^\[(.*)\]$/, "$1") ?? ""),
  Master_User: text(({ user }) => user ?? ""),
  Master_Port: integer(({ address }) => Number(PORT.exec(address ?? "")?.[1] ?? 0)),
  Connect_Retry: zero,
  Master_Log_File: file,
  Read_Master_Log_Pos: offset,
  Relay_Log_File: file,
  Relay_Log_Pos: offset,
  Relay_Master_Log_File: file,
  Slave_IO_Running: text(({ state }) => STATES[state].running),
  Slave_SQL_Running: text(({ state, feedError }) => (state === "stopped" || feedError ? "No" : "Yes")),
  ...blank("Replicate_Do_DB", "Replicate_Ignore_DB", "Replicate_Do_Table", "Replicate_Ignore_Table"),
  ...blank("Replicate_Wild_Do_Table", "Replicate_Wild_Ignore_Table"),
  Last_Errno: sqlErrno,
  Last_Error: sqlError,
  Skip_Counter: zero,
  Exec_Master_Log_Pos: offset,
  Relay_Log_Space: zero,
  Until_Condition: text(() => "None"),
  ...blank("Until_Log_File"),
  Until_Log_Pos: zero,
  Master_SSL_Allowed: text(({ tls }) => (tls ? "Yes" : "No")),
  ...blank("Master_SSL_CA_File", "Master_SSL_CA_Path", "Master_SSL_Cert", "Master_SSL_Cipher", "Master_SSL_Key"),
  Seconds_Behind_Master: integer(({ lagSeconds, feedError }) =>
    lagSeconds === null || feedError ? null : Math.round(lagSeconds),
  ),
  ...blank("Master_SSL_Verify_Server_Cert"),
  Last_IO_Errno: integer(({ state }) => STATES[state].errno),
  Last_IO_Error: text(({ state, reason }) => (STATES[state].errno === 0 ? "" : (reason ?? ""))),
  Last_SQL_Errno: sqlErrno,
  Last_SQL_Error: sqlError,
  ...blank("Replicate_Ignore_Server_Ids"),
  Master_Server_Id: integer(({ serverId }) => serverId ?? 0),
};

const MARIADB: Fields = {
  ...COMMON,
  ...blank("Master_SSL_Crl", "Master_SSL_Crlpath", "Using_Gtid"),
  Gtid_IO_Pos: gtids,
};
const MYSQL: Fields = { ...COMMON, Retrieved_Gtid_Set: gtids, Executed_Gtid_Set: gtids, ...blank("Channel_Name") };
const ALL: Fields = { ...blank("Connection_name", "Slave_SQL_State"), ...MARIADB, Gtid_Slave_Pos: gtids };

const newerName = (name: string): string => name.replace("Master", "Source").replace("Slave", "Replica");
const MYSQL_NEWER: Fields = Object.fromEntries(Object.entries(MYSQL).map(([name, field]) => [newerName(name), field]));

/** A plugin's reason may quote the names and values that a feed hides, so only readers of the mirror get it. */
const describeStop = ({ name, state, halt }: FeedStatus, withReason: boolean): string => {
  const at = halt?.transaction ? ` at ${halt.transaction}` : "";
  const plugin = halt?.plugin ? `plugin ${halt.plugin}: ` : "";
  const reason = withReason ? halt?.reason : "binrelay status gives the reason";
  return `Feed ${name} ${state === "halted" ? "halted" : "failed, and will retry"}${at}: ${plugin}${reason}`;
};

/**
 * To an account that reads a feed, the relay looks like a primary: there is no row, unless that feed has stopped.
 * The row then tells nothing of the source but its state.
 */
const itemsFor = (context: Context, feeds: ReadonlyArray<FeedStatus>): ReadonlyArray<Item> => {
  const { backend, account } = context;
  const source = backend.sourceStatus();
  const stopped = feeds.filter(({ name, halt }) => halt !== null && (seesMirror(context) || name === account.feed));
  const feedError = stopped.map((feed) => describeStop(feed, account.feed === undefined)).join("; ");
  if (seesMirror(context)) return [{ ...source, feedError, end: backend.served(undefined)?.log.end() }];
  if (stopped.length === 0) return [];
  const hidden = { reason: null, address: null, user: null, serverId: null, tls: false, lagSeconds: null };
  return [{ ...hidden, state: source.state, feedError, end: backend.served(account.feed)?.log.end() }];
};

export const showSourceStatus = (context: Context, spelling: Spelling, all: boolean): Effect.Effect<ResultSet> =>
  Effect.map(context.backend.feedStatus, (feeds) => {
    const items = itemsFor(context, feeds);
    if (context.flavour === "mysql") return table(items, spelling === "replica" ? MYSQL_NEWER : MYSQL);
    return table(items, all ? ALL : MARIADB);
  });
