/** How a long command tells its user what it is doing. */

import type { Effect } from "effect";

export interface Reporter {
  /** Something that the user should know, and that does not stop the command. */
  warn(text: string): Effect.Effect<void>;
  step(text: string): Effect.Effect<void>;
  /** `expected` is the servers' estimate, so `done` may pass it. */
  rows(table: string, done: number, expected: number): Effect.Effect<void>;
}
