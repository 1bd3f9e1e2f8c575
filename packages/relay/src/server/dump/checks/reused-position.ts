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

/** Undefined for one that no dump of a server has. Without a file name, a dump starts in the timeline's oldest file. */
const positionOf = (subject: Subject, stored: Mark): ReplicaPosition | undefined => {
  const { served, mirror, flavour, request } = subject;
  const { gtids, serverId } = request;
  if (hasEmptyPosition(subject, stored.gtids)) return { gtids: flavour.parseGtids(""), serverId };
  if (gtids !== undefined) return gtids.position.isEmpty ? undefined : { gtids: gtids.position, serverId };
  if (isFeedFile(served, request.file)) return undefined;
  const oldest = mirror.files().find(({ timeline }) => timeline.number === stored.file.timeline.number);
  return { file: request.file || (oldest?.name ?? ""), offset: Math.max(request.offset, FIRST_EVENT_OFFSET) };
};

/** For one dump. */
export class ReusedPosition {
  /** Undefined until the source side has answered. */
  private isReused: boolean | undefined;
  private askAt = 0;

  constructor(private readonly subject: Subject) {}

  /** False means that the replica must wait for the comparison, or for its feed. */
  admit(stored: Mark): Effect.Effect<boolean, LogError> {
    return Effect.gen({ self: this }, function* () {
      const { served, flavour, request } = this.subject;
      const position = request.replica && this.isReused !== false ? positionOf(this.subject, stored) : undefined;
      if (position === undefined) return true;
      const isReused = yield* this.ask(position);
      if (isReused !== true) return isReused === false;
      const isAtStart = "file" in position ? position.offset === FIRST_EVENT_OFFSET : position.gtids.isEmpty;
      if (!isAtStart) return yield* refuse(`${REUSED}; ${FOR_STORED}`);

      // An empty server asks for the same, and a history that creates its own tables harms neither.
      if (served.origin !== undefined && (yield* served.origin.translate(stored)) === undefined) return false;
      const from = "file" in position ? yield* resolvePosition(served, request.file, position.offset) : undefined;
      this.isReused = yield* mayRepeatRows(served.log, Infinity, from);
      if (!this.isReused) return true;
      return yield* refuse(`${REUSED}; ${flavour.name === "mariadb" && request.gtids ? FOR_ALL : FOR_STORED}`);
    });
  }

  private ask(position: ReplicaPosition): Effect.Effect<boolean | undefined, LogError> {
    return Effect.gen({ self: this }, function* () {
      if (performance.now() < this.askAt) return this.isReused;
      const hasFailed = this.askAt > 0 && this.isReused === undefined;
      this.isReused = yield* this.subject.backend.mayBeReused(position);
      this.askAt = performance.now() + ASK_AGAIN_MS;
      if (this.isReused === undefined && !hasFailed) {
        const { serverId } = this.subject.request;
        yield* Effect.logWarning(`replica ${serverId} waits until its position can be compared with the source`);
      }
      return this.isReused;
    });
  }
}
