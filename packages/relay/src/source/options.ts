/** What the source side is given. */

import type { DataDirectory, StoredLog } from "../log/index.ts";
import type { SourceEndpoint } from "../net/index.ts";
import type { ConfiguredSourcePlugin } from "../plugins/index.ts";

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

export interface SourceOptions {
  readonly settings: SourceSettings;
  readonly maxEventBytes: number;
  readonly serverId: number;
  readonly serverUuid: string;
  readonly directory: Pick<DataDirectory, "profile" | "saveProfile">;
  readonly mirror: StoredLog;
  /** Where the source's tools can find the relay. */
  readonly reportAs?: () => { readonly host: string; readonly port: number };
}
