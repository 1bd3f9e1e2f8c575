/** Turns away a replica that may have been seeded from a source which the relay refuses. See source/reused.ts. */

import { FIRST_EVENT_OFFSET } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { LogError, Mark, ReplicaPosition } from "../../../log/index.ts";
import { isFeedFile, resolvePosition } from "../positions.ts";
import { refuse } from "../refusal.ts";
import { FOR_ALL, hasEmptyPosition, mayRepeatRows } from "./repeated-rows.ts";
import type { Subject } from "./subject.ts";

const ASK_AGAIN_MS = 1000;

const REUSED =
  "the relay has refused its source, which may have this position too, after other transactions; " +
  "if the replica was seeded from it, start it once the relay no longer refuses its source";
const FOR_STORED = 'if it holds the stored history, run "binrelay source stop" on the relay that refused the source';

/** None for a position that no dump of a server has. Without a file name, a dump starts in the timeline's oldest file. */
const positionsOf = (subject: Subject, stored: Mark): ReadonlyArray<ReplicaPosition> => {
  const { served, mirror, flavour, request } = subject;
  const { gtids, serverId } = request;
  if (gtids !== undefined) {
    const named = gtids.position.isEmpty ? [] : [{ gtids: gtids.position, serverId }];
    return hasEmptyPosition(subject, stored.gtids) ? [...named, { gtids: flavour.parseGtids(""), serverId }] : named;
  }
  if (isFeedFile(served, request.file)) return [];
  const oldest = mirror.files().find(({ timeline }) => timeline.number === stored.file.timeline.number);
  return [{ file: request.file || (oldest?.name ?? ""), offset: Math.max(request.offset, FIRST_EVENT_OFFSET) }];
};

/** For one dump. */
export class ReusedPosition {
  private isAdmitted: boolean;
  private askAt = 0;
  private hasWarned = false;

  constructor(private readonly subject: Subject) {
    this.isAdmitted = subject.request.replica === undefined;
  }

  /** False means that the replica must wait for the comparison, or for its feed. */
  admit(stored: Mark): Effect.Effect<boolean, LogError> {
    return Effect.gen({ self: this }, function* () {
      if (this.isAdmitted || performance.now() < this.askAt) return this.isAdmitted;
      for (const position of positionsOf(this.subject, stored)) {
        if (yield* this.admitAt(position, stored)) continue;
        this.askAt = performance.now() + ASK_AGAIN_MS;
        return false;
      }
      this.isAdmitted = true;
      return true;
    });
  }

  private admitAt(position: ReplicaPosition, stored: Mark): Effect.Effect<boolean, LogError> {
    return Effect.gen({ self: this }, function* () {
      const { backend, served, flavour, request } = this.subject;
      const isReused = yield* backend.mayBeReused(position);
      if (isReused === undefined && !this.hasWarned) {
        this.hasWarned = true;
        yield* Effect.logWarning(
          `replica ${request.serverId} waits until its position can be compared with the source`,
        );
      }
      if (isReused !== true) return isReused === false;
      const isAtStart = "file" in position ? position.offset === FIRST_EVENT_OFFSET : position.gtids.isEmpty;
      if (!isAtStart) return yield* refuse(`${REUSED}; ${FOR_STORED}`);

      // An empty server asks for the same, and a history that creates its own tables harms neither.
      if (served.origin !== undefined && (yield* served.origin.translate(stored)) === undefined) return false;
      const from = "file" in position ? yield* resolvePosition(served, request.file, position.offset) : undefined;
      if (!(yield* mayRepeatRows(served.log, Infinity, from))) return true;
      return yield* refuse(`${REUSED}; ${flavour.name === "mariadb" && request.gtids ? FOR_ALL : FOR_STORED}`);
    });
  }
}
