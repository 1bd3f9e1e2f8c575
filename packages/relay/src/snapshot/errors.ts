/** Why a snapshot could not be taken, loaded or compared. */

import { Data } from "effect";

export class SnapshotError extends Data.TaggedError("SnapshotError")<{
  /**
   * `refused`: found before anything was written. `changed`: a table changed under the snapshot. `server`: a server
   * failed a statement or could not be reached. `chain`: a plugin halted or failed. `replica`: it stopped or stalled.
   */
  readonly reason: "refused" | "changed" | "server" | "chain" | "replica";
  readonly message: string;
  /** Set if a plugin halted at a change, and does not allow it to be left out. */
  readonly isFinal?: boolean | undefined;
  /** The server's error number, if one answered with an error. */
  readonly code?: number | undefined;
}> {}

export const refused = (message: string): SnapshotError => new SnapshotError({ reason: "refused", message });
