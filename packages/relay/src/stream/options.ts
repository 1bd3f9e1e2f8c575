/** What is configured for one stream. */

import type { ConfiguredSinkPlugin } from "../plugins/index.ts";
import type { FormatOptions } from "./format/index.ts";

export interface StreamSettings {
  readonly name: string;
  /** Undefined for the mirror. */
  readonly feed: string | undefined;
  /** Where it starts while its sink has no position: `oldest`, `current`, a file name or a GTID position. */
  readonly from: string;
  /** Whether it starts with the source's existing rows instead. */
  readonly snapshot: boolean;
  readonly format: FormatOptions;
  readonly sink: ConfiguredSinkPlugin;
  /** Differs whenever the sink or its options do. */
  readonly fingerprint: string;
  /** The configuration file's folder. */
  readonly directory: string;
  /** How long one call to the sink may take. */
  readonly timeoutMs: number;
}
