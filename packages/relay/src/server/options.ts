/** What the server is told: its addresses, certificate, accounts and limits. */

import type { Redacted } from "effect";
import type { Address, SourceEndpoint, TlsMaterial } from "../net/index.ts";

/** Where an account's queries go. */
export type Forward =
  /** Whichever server the relay streams from. Without `login`, as the relay itself logs in there. */
  | { readonly to: "source"; readonly login?: Pick<SourceEndpoint, "user" | "password"> | undefined }
  | { readonly to: "server"; readonly endpoint: SourceEndpoint };

export interface Account {
  readonly name: string;
  /** Exactly one of `password` and `passwordHash` is set. */
  readonly password?: Redacted.Redacted<string> | undefined;
  readonly passwordHash?: Redacted.Redacted<string> | undefined;
  /** Addresses or networks that may use the account; empty for any. */
  readonly hosts: ReadonlyArray<string>;
  readonly requireTls: boolean;
  readonly requireClientCertificate: boolean;
  /** The feed it reads; undefined for the mirror. */
  readonly feed?: string | undefined;
  readonly admin: boolean;
  readonly forward?: Forward | undefined;
}

export interface Limits {
  /** 2,000 by default. */
  readonly maxConnections: number;
  /** 10 seconds by default. */
  readonly loginTimeoutMs: number;
  /** Failed logins from one address in a minute before it is refused for the rest of it. 20 by default. */
  readonly maxFailedLogins: number;
  /** The largest command, and so the largest query or GTID set. 1 MiB by default. */
  readonly maxQueryBytes: number;
  /** How long a connection may go without a command, or without taking bytes it is sent. 1 hour by default. */
  readonly idleTimeoutMs: number;
  /** The largest event accepted from the source. 1 GiB by default. */
  readonly maxEventBytes: number;
  /** Sessions on database servers at once, over all accounts. 100 by default. */
  readonly maxForwardedSessions: number;
  /** How long a forwarded read of a position waits for the log to get there. 30 seconds by default. */
  readonly positionTimeoutMs: number;
}

export interface ServerSettings {
  readonly listen: ReadonlyArray<Address>;
  /** Without `cert` and `key`, the relay makes a self-signed certificate. Undefined turns TLS off. */
  readonly tls: TlsMaterial | undefined;
  readonly accounts: ReadonlyArray<Account>;
  readonly limits: Limits;
}
