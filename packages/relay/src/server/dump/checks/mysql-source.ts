/** What a MySQL source requires before a dump by GTID: its own gtid_mode, and that the replica has what it cannot send. */

import { type GtidState, subtractGtidSet } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { LogError, Mark } from "../../../log/index.ts";
import type { OriginState } from "../../origin.ts";
import { brief, refuse, refusing } from "../refusal.ts";
import type { Subject } from "./subject.ts";

const lacks = (missing: GtidState): LogError =>
  refuse(
    `the replica lacks GTIDs ${brief(missing.position())}, which the source has purged or never logged, ` +
      "as after a dump is restored there; seed it again from a backup",
  );

/** False means that the replica must wait. */
export const checkMysqlSource = Effect.fnUntraced(function* (
  { backend, flavour, request }: Subject,
  state: OriginState | undefined,
  position: GtidState,
  stored: Mark,
): Effect.fn.Return<boolean, LogError> {
  const mode = state?.gtidMode ?? backend.profile()?.variables.gtid_mode ?? "ON";
  if (mode !== "ON") {
    return yield* refuse(`a dump by GTID needs gtid_mode = ON, and the source has ${mode}; replicate by position`);
  }
  // A server takes the word of a client that names a file.
  if (request.file !== "") return true;
  const { unlogged } = stored.file.timeline;
  if (unlogged !== undefined && !position.containsAll(unlogged))
    return yield* lacks(subtractGtidSet(unlogged, position));

  // What the source has purged and the mirror lacks is on its way there, or is about to be found unlogged.
  const purged = yield* refusing(() => flavour.parseGtids(state?.purged ?? ""));
  const missing = subtractGtidSet(purged, position.extendedBy(stored.gtids));
  if (missing.isEmpty) return true;
  return request.blocking ? false : yield* lacks(missing);
});
