/** The errors of the connection itself, under the codes that the real servers use. */

import type { FlavourName } from "@binrelay/protocol/binlog";
import type { ErrorReply } from "@binrelay/protocol/wire";

const NETWORK_STATE = "08S01";

export const tooManyConnections = (limit: number): ErrorReply => ({
  code: 1040,
  message: `Too many connections: the relay's limit is ${limit}`,
});

/** Replicas take this code for a passing fault, and try again. */
export const notReady = (why: string): ErrorReply => ({
  code: 1053,
  sqlState: NETWORK_STATE,
  message: `The relay is not ready: ${why}`,
});

export const hostBlocked = (host: string): ErrorReply => ({
  code: 1129,
  message: `Host '${host}' is blocked for up to a minute because of many failed logins`,
});

export const badHandshake = (why: string): ErrorReply => ({
  code: 1043,
  sqlState: NETWORK_STATE,
  message: `Bad handshake: ${why}`,
});

export const accessDenied = (user: string, host: string, withPassword: boolean): ErrorReply => ({
  code: 1045,
  sqlState: "28000",
  message: `Access denied for user '${user}'@'${host}' (using password: ${withPassword ? "YES" : "NO"})`,
});

export const unknownCommand = (command: number | undefined): ErrorReply => ({
  code: 1047,
  sqlState: NETWORK_STATE,
  message: `Unknown command: the relay does not support command ${command ?? "(empty)"}`,
});

export const packetTooLarge = (why: string): ErrorReply => ({
  code: 1153,
  sqlState: NETWORK_STATE,
  message: `Got a packet bigger than the relay allows: ${why}`,
});

export const malformedPacket = (why: string): ErrorReply => ({
  code: 1835,
  message: `Malformed communication packet: ${why}`,
});

export const interrupted: ErrorReply = { code: 1317, sqlState: "70100", message: "Query execution was interrupted" };

/** As with their own primaries, a MySQL replica then stops and a MariaDB replica logs it and reconnects. */
export const replaced = (flavour: FlavourName): ErrorReply => ({
  code: flavour === "mariadb" ? 4052 : 1236,
  message: "A replica with the same server_uuid/server_id as this replica has connected to the relay",
});
