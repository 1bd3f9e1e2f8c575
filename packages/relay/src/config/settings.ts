/** The configuration once it is checked: defaults filled in, secrets and certificates read, plugins loaded. */

import type { ConfiguredFeedPlugin, ConfiguredSourcePlugin } from "@binrelay/plugins";
import type { Redacted } from "effect";
import type { Durability, Retention } from "../log/index.ts";

export type Address = { readonly host: string; readonly port: number } | { readonly path: string };

export type TlsMode = "disabled" | "preferred" | "required" | "verify-ca" | "verify-identity";

/** PEM text, not paths. */
export interface TlsMaterial {
  readonly ca?: string | undefined;
  readonly cert?: string | undefined;
  readonly key?: Redacted.Redacted<string> | undefined;
}

/** One candidate source, and how to log in to it. */
export interface SourceEndpoint {
  readonly address: Address;
  readonly user: string;
  readonly password: Redacted.Redacted<string>;
  /** `preferred` by default. */
  readonly tls: TlsMaterial & { readonly mode: TlsMode };
  readonly compress: boolean;
  /** The source's RSA key in PEM, for SHA-2 logins without TLS. Without it the source is asked for its key. */
  readonly publicKey?: string | undefined;
}

export interface SourceSettings {
  readonly endpoints: ReadonlyArray<SourceEndpoint>;
  /** `oldest`, `current`, a file name or a GTID position. */
  readonly from: string;
  /** Whether a read-only server may be chosen when none is writable. */
  readonly allowReadOnly?: boolean | undefined;
  readonly plugins: ReadonlyArray<ConfiguredSourcePlugin>;
  /** A digest that differs whenever the plugins or their options do. */
  readonly fingerprint?: string;
  /** How long one hook of a plugin may take. 30 seconds by default. */
  readonly pluginTimeoutMs: number;
  /** 1 second by default. */
  readonly heartbeatMs: number;
  /** How long the source may stay silent, at login or later, before the link counts as dead. 10 seconds by default. */
  readonly timeoutMs: number;
}

export interface FeedSettings {
  readonly name: string;
  readonly plugins: ReadonlyArray<ConfiguredFeedPlugin>;
  /** A digest that differs whenever the chain's plugins or options do. */
  readonly fingerprint: string;
  /** Where it starts when it is first made: `oldest` by default, `current`, a file name or a GTID position. */
  readonly from?: string | undefined;
  /** How long one plugin may take over one batch. 30 seconds by default. */
  readonly timeoutMs: number;
  /** The feed's own, or else the relay's. */
  readonly retention: Retention;
}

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
}

export interface ServerSettings {
  readonly listen: ReadonlyArray<Address>;
  /** Without `cert` and `key`, the relay makes a self-signed certificate. Undefined turns TLS off. */
  readonly tls: TlsMaterial | undefined;
  readonly accounts: ReadonlyArray<Account>;
  readonly limits: Limits;
}

export interface HttpSettings {
  readonly address: Address;
  readonly token?: Redacted.Redacted<string> | undefined;
}

export interface LoggingSettings {
  readonly format: "text" | "json";
  readonly level: "debug" | "info" | "warn" | "error";
}

export interface RelaySettings {
  /** Absolute. */
  readonly dataDir: string;
  readonly durability: Durability;
  readonly retention: Retention;
  /** Generated once and kept in the data directory, unless given. */
  readonly serverId?: number | undefined;
  readonly serverUuid?: string | undefined;
  readonly source: SourceSettings;
  readonly feeds: ReadonlyArray<FeedSettings>;
  readonly server: ServerSettings;
  readonly http?: HttpSettings | undefined;
  /** For the command alone: a program that embeds the relay brings its own logger. */
  readonly logging?: LoggingSettings | undefined;
}
