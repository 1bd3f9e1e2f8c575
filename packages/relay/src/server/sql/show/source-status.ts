/** SHOW SLAVE STATUS: the relay as a replica of its source. What it has stored counts as both read and executed. */

import type { ResultSet } from "@binrelay/protocol/wire";
import type { Mark } from "../../../log/index.ts";
import type { SourceStatus } from "../../../status.ts";
import { type Context, seesMirror } from "../context.ts";
import type { Spelling } from "../parser/index.ts";
import { type Field, integer, table, text } from "./table.ts";

type Item = SourceStatus & { readonly end: Mark | undefined };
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

const blank = (...names: string[]): Fields => Object.fromEntries(names.map((name) => [name, text(() => "")]));
const zero = integer<Item>(() => 0);
const file = text<Item>(({ end }) => end?.file.name ?? "");
const offset = integer<Item>(({ end }) => end?.offset ?? 0);
const gtids = text<Item>(({ end }) => end?.gtids.position() ?? "");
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
  Slave_SQL_Running: text(({ state }) => (state === "stopped" ? "No" : "Yes")),
  ...blank("Replicate_Do_DB", "Replicate_Ignore_DB", "Replicate_Do_Table", "Replicate_Ignore_Table"),
  ...blank("Replicate_Wild_Do_Table", "Replicate_Wild_Ignore_Table"),
  Last_Errno: zero,
  ...blank("Last_Error"),
  Skip_Counter: zero,
  Exec_Master_Log_Pos: offset,
  Relay_Log_Space: zero,
  Until_Condition: text(() => "None"),
  ...blank("Until_Log_File"),
  Until_Log_Pos: zero,
  Master_SSL_Allowed: text(({ tls }) => (tls ? "Yes" : "No")),
  ...blank("Master_SSL_CA_File", "Master_SSL_CA_Path", "Master_SSL_Cert", "Master_SSL_Cipher", "Master_SSL_Key"),
  Seconds_Behind_Master: integer(({ lagSeconds }) => (lagSeconds === null ? null : Math.round(lagSeconds))),
  ...blank("Master_SSL_Verify_Server_Cert"),
  Last_IO_Errno: integer(({ state }) => STATES[state].errno),
  Last_IO_Error: text(({ state, reason }) => (STATES[state].errno === 0 ? "" : (reason ?? ""))),
  Last_SQL_Errno: zero,
  ...blank("Last_SQL_Error", "Replicate_Ignore_Server_Ids"),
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

/** To an account that reads a feed, the relay looks like a primary: there is no row. */
export const showSourceStatus = (context: Context, spelling: Spelling, all: boolean): ResultSet => {
  const { backend, flavour } = context;
  const items = seesMirror(context) ? [{ ...backend.sourceStatus(), end: backend.served(undefined)?.log.end() }] : [];
  if (flavour === "mysql") return table(items, spelling === "replica" ? MYSQL_NEWER : MYSQL);
  return table(items, all ? ALL : MARIADB);
};
