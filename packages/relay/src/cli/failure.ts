/** How a command ends badly. */

import { Data } from "effect";

export const EXIT = { ok: 0, failed: 1, usage: 2, unhealthy: 3, interrupted: 130 } as const;

/** Ends the command with an exit code. An empty message means that the output has said it all. */
export class CommandFailure extends Data.TaggedError("CommandFailure")<{
  readonly message: string;
  readonly exitCode: number;
}> {}
