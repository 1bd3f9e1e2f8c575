/** Turns away a replica that may have been seeded from a source which the relay refuses. See source/reused.ts. */

import { FIRST_EVENT_OFFSET } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { LogError, ReplicaPosition } from "../../../log/index.ts";
import { isFeedFile } from "../positions.ts";
import { refuse } from "../refusal.ts";
import type { Subject } from "./subject.ts";

/** What lets a replica of the stored history in, such as a standby that needs its last commits. */
export const TO_SERVE_ANYWAY = "run STOP SLAVE on the relay that refused it";

/** Undefined for one that no dump of a server has. An empty position has a check of its own. */
const positionOf = ({ served, request: { gtids, file, offset } }: Subject): ReplicaPosition | undefined => {
  if (gtids !== undefined) return gtids.position.isEmpty ? undefined : { gtids: gtids.position };
  return file === "" || offset <= FIRST_EVENT_OFFSET || isFeedFile(served, file) ? undefined : { file, offset };
};

export const checkReusedPosition = Effect.fnUntraced(function* (subject: Subject): Effect.fn.Return<void, LogError> {
  const position = subject.request.replica && positionOf(subject);
  if (position === undefined || !(yield* subject.backend.mayBeReused(position))) return;
  return yield* refuse(
    "the relay has refused its source, which may have this position too, after other transactions; a replica seeded " +
      `from it must wait until it is accepted; for one that holds the stored history, ${TO_SERVE_ANYWAY}`,
  );
});
