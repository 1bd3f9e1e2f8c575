/** How a plugin fails. */

import { Data } from "effect";
import type { Change, Decision } from "./changes.ts";

/** Something went wrong that may go right later. The relay names the plugin and retries with back-off. */
export class PluginError extends Data.TaggedError("PluginError")<{
  readonly message: string;
  readonly cause?: unknown;
}> {}

/** A feed plugin cannot decide. The feed stops before the change's transaction and waits for the operator. */
export class Halt extends Data.TaggedError("Halt")<{
  readonly change: Change;
  /** What is in the way, and what the operator can do about it. */
  readonly reason: string;
  /** The decisions that make sense here; the relay refuses the others. Both by default. */
  readonly decisions?: ReadonlyArray<Decision> | undefined;
  /**
   * For a change whose values must not pass unseen. The relay then refuses `keep` unless it can show the operator all
   * of them: a short statement, without user variables or a LOAD DATA file.
   */
  readonly keepOnlyIfShown?: boolean | undefined;
}> {}
