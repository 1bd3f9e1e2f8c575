/** The configuration once it is checked: defaults filled in, secrets and certificates read, plugins loaded. */

import type { Redacted } from "effect";
import type { ArchiveSettings } from "../archive/index.ts";
import type { FeedSettings } from "../feed/index.ts";
import type { Durability, Retention } from "../log/index.ts";
import type { Address } from "../net/index.ts";
import type { ServerSettings } from "../server/index.ts";
import type { SourceSettings } from "../source/index.ts";
import type { StreamSettings } from "../stream/index.ts";
import type { ThreadOptions } from "../threads/index.ts";

export type { Address, SourceEndpoint, TlsMaterial, TlsMode } from "../net/index.ts";
export type { Account, Limits, ServerSettings } from "../server/index.ts";

export type { FeedSettings, SourceSettings };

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
  /** It has no endpoints in a relay that serves its archive alone. */
  readonly source: SourceSettings;
  readonly archive?: ArchiveSettings | undefined;
  readonly feeds: ReadonlyArray<FeedSettings>;
  readonly streams: ReadonlyArray<StreamSettings>;
  readonly server: ServerSettings;
  readonly threads: ThreadOptions;
  readonly http?: HttpSettings | undefined;
  /** For the command alone: a program that embeds the relay brings its own logger. */
  readonly logging?: LoggingSettings | undefined;
}

export const hasSource = ({ source }: RelaySettings): boolean => source.endpoints.length > 0;
