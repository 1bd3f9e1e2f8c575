/** What is configured for one feed. */

import type { Retention } from "../log/index.ts";
import type { ConfiguredFeedPlugin } from "../plugins/index.ts";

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
