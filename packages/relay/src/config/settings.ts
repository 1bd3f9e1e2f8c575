/** The configuration once it is checked: defaults filled in, secrets and certificates read, plugins loaded. */

import type { Redacted } from "effect";
import type { FeedSettings } from "../feed/index.ts";
import type { Durability, Retention } from "../log/index.ts";
import type { Address, SourceEndpoint } from "../net/index.ts";
import type { ConfiguredSourcePlugin } from "../plugins/index.ts";
import type { ServerSettings } from "../server/index.ts";

export type { Address, SourceEndpoint, TlsMaterial, TlsMode } from "../net/index.ts";
export type { Account, Limits, ServerSettings } from "../server/index.ts";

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

export type { FeedSettings };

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
