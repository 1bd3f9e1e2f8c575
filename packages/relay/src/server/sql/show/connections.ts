/** SHOW PROCESSLIST, SLAVE HOSTS, GRANTS and WARNINGS: the connections that an account may see, and its own. */

import type { ResultSet } from "@binrelay/protocol/wire";
import type { ConnectedClient } from "../../clients.ts";
import type { Context } from "../context.ts";
import type { Spelling } from "../parser/index.ts";
import { integer, table, text } from "./table.ts";

const INFO_LENGTH = 100;
const FULL_INFO_LENGTH = 4096;

/** From there on a statement may hold a password, as CREATE USER, SET PASSWORD and CREATE SERVER do. */
const AFTER_SECRET_WORD = /(?<=IDENTIFIED|PASSWORD)\b.+/is;

const infoOf = ({ activity }: ConnectedClient, length: number): string | null =>
  activity.sql?.slice(0, length).replace(AFTER_SECRET_WORD, " ...") ?? null;

const stateOf = ({ activity, dump }: ConnectedClient): string => {
  if (dump === undefined) return activity.command === "Sleep" ? "" : "executing";
  const status = dump.status();
  if (!status?.position) return "Waiting for the relay to reach the replica's position";
  return status.behindBytes > 0
    ? "Sending binlog to replica"
    : "Has sent all binlog to replica; waiting for more updates";
};

export const showProcesses = (context: Context, full: boolean): ResultSet =>
  table(context.clients.visibleTo(context.account), {
    Id: integer(({ id }) => id),
    User: text(({ account }) => account.name),
    Host: text(({ address }) => address),
    db: text(() => null),
    Command: text(({ activity }) => activity.command),
    Time: integer(({ activity }) => Math.max(0, Math.floor((context.startedAt - activity.since) / 1000))),
    State: text(stateOf),
    Info: text((client) => infoOf(client, full ? FULL_INFO_LENGTH : INFO_LENGTH)),
    Progress: context.flavour === "mariadb" ? ["double", (): string => "0.000"] : undefined,
  });

export const showReplicas = ({ account, backend, clients, flavour }: Context, spelling: Spelling): ResultSet => {
  const replicas = clients.visibleTo(account).flatMap((client) => {
    const { registration, dump } = client;
    return registration ? [{ ...registration, host: registration.host || client.host, uuid: dump?.uuid ?? "" }] : [];
  });
  const older = spelling === "slave";
  return table(replicas, {
    [older ? "Server_id" : "Server_Id"]: integer(({ serverId }) => serverId),
    Host: text(({ host }) => host),
    Port: integer(({ port }) => port),
    [older ? "Master_id" : "Source_Id"]: integer(() => backend.serverId),
    [older ? "Slave_UUID" : "Replica_UUID"]: flavour === "mysql" ? text(({ uuid }) => uuid) : undefined,
  });
};

/** Change-data-capture clients look here for the two replication privileges. */
export const showGrants = ({ account }: Context): ResultSet => {
  const privileges = `${account.admin ? "PROCESS, SUPER, " : ""}REPLICATION SLAVE, REPLICATION CLIENT`;
  const grant = `GRANT ${privileges} ON *.* TO \`${account.name.replaceAll("`", "``")}\`@\`%\``;
  return table([grant], { [`Grants for ${account.name}@%`]: text((line) => line) });
};

export const showWarnings = ({ state }: Context): ResultSet =>
  table(state.lastError ? [state.lastError] : [], {
    Level: text(() => "Error"),
    Code: integer(({ code }) => code),
    Message: text(({ message }) => message),
  });
