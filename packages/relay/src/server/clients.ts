/** The registry of logged-in connections, behind SHOW PROCESSLIST, SHOW SLAVE HOSTS and KILL. */

import type { ErrorReply, Registration } from "@binrelay/protocol/wire";
import type { ReplicaStatus } from "../status.ts";
import { Evictions } from "./evictions.ts";
import type { Account } from "./options.ts";

/** What a connection is doing. The commands are named as SHOW PROCESSLIST names them. */
export interface Activity {
  readonly command: "Sleep" | "Query" | "Binlog Dump" | "Binlog Dump GTID";
  /** In milliseconds since the epoch. */
  readonly since: number;
  /** The text of a query. */
  readonly sql?: string | undefined;
}

export interface ConnectedClient {
  /** The connection id in its greeting. */
  readonly id: number;
  readonly account: Account;
  /** `host:port`, or `localhost` on a Unix socket. */
  readonly address: string;
  /** Without the port. */
  readonly host: string;
  /** Undefined without TLS. */
  readonly tls: { readonly version: string; readonly cipher: string } | undefined;
  activity: Activity;
  /** Set by COM_REGISTER_SLAVE. */
  registration: Registration | undefined;
  /** Set while a dump runs. `status` is undefined until the dump has been accepted. */
  dump:
    | { readonly serverId: number; readonly uuid: string | undefined; status(): ReplicaStatus | undefined }
    | undefined;
  /** Ends the connection. A query or dump under way is answered with `reply`, by default error 1317. */
  kill(reply?: ErrorReply): void;
  /** Ends the running query with error 1317, or the dump, and does nothing to an idle connection. */
  killQuery(): void;
}

export class Clients {
  readonly evictions = new Evictions();
  readonly #byId = new Map<number, ConnectedClient>();

  add(client: ConnectedClient): void {
    this.#byId.set(client.id, client);
  }

  remove(client: ConnectedClient): void {
    this.#byId.delete(client.id);
  }

  /** In the order of their logins. Not for answering a client: see `visibleTo`. */
  all(): ConnectedClient[] {
    return [...this.#byId.values()];
  }

  /** Those that an account may see and kill: its own, or all for an admin. */
  visibleTo(account: Account): ConnectedClient[] {
    return this.all().filter((client) => account.admin || client.account.name === account.name);
  }
}
