/** How a plugin fails. */

import { Data } from "effect";

/** Something went wrong that may go right later. The relay names the plugin and retries with back-off. */
export class PluginError extends Data.TaggedError("PluginError")<{
  readonly message: string;
  readonly cause?: unknown;
}> {}
