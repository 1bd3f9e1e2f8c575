/** Why a log could not be read or written. */

import { Data } from "effect";

export class LogError extends Data.TaggedError("LogError")<{
  /**
   * `damaged`: stored bytes are wrong. `position`: no event starts there. `missing`: the file is not, or no longer,
   * in the log. `disk`: the operating system refused. `malformed`: the writer was given bytes that are not events.
   */
  readonly reason: "damaged" | "position" | "missing" | "disk" | "malformed";
  readonly message: string;
}> {}
