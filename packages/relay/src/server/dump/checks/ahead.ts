/**
 * A replica that has more than the mirror is either ahead of the relay, which is harmless, or ahead of the source, which
 * will then give the same GTIDs or offsets to other transactions. Only the source can say which, so it is asked.
 */

import {
  checkForeignDomains,
  filesBetween,
  type GtidState,
  gtidsBeyond,
  mariadbStanding,
} from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { type LogError, type Mark, originIdentity } from "../../../log/index.ts";
import type { OriginEnd, OriginState } from "../../origin.ts";
import { brief, refuse, refusing } from "../refusal.ts";
import type { GtidRequest } from "../request.ts";
import type { Subject } from "./subject.ts";

/** For a dump by position. Returns false while the position is beyond the mirror and the source cannot be asked. */
export const checkPositionAhead = Effect.fnUntraced(function* ({
  backend,
  mirror,
  request: { file, offset },
}: Subject): Effect.fn.Return<boolean, LogError> {
  const isBeyond = (end: OriginEnd | undefined): boolean => {
    if (end === undefined) return false;
    return file === end.file ? offset > end.offset : (filesBetween(end.file, file) ?? 0) > 0;
  };
  const stored = mirror.end();
  if (!isBeyond(stored && { file: stored.file.name, offset: stored.offset })) return true;
  const end = yield* backend.origin.end;
  if (!isBeyond(end)) return end !== undefined;
  const what = file === end?.file ? "past the end of the source's file" : "in an unknown file, past the source's last";
  return yield* refuse(`position ${offset} in ${file} is ${what}`);
});

/** For a dump by GTID. */
export class GtidsAhead {
  /** Which source has judged the position. After a failover, the new one must. */
  private judgedBy: string | undefined;
  /** As the replica sent it. */
  private readonly asked: GtidRequest;
  private foreign: GtidState | undefined;
  /** The position is beyond the mirror, and the source could not be asked about it. */
  isUndecided = false;
  /** The position is beyond the mirror, and the source accepts it. */
  isConfirmed = false;

  constructor(
    private readonly subject: Subject,
    /** What to serve: the replica's request, with its position in terms of the source's binlog. */
    public request: GtidRequest,
  ) {
    this.asked = request;
  }

  /** Whether more transactions in the mirror could change the verdict. */
  get isOpen(): boolean {
    return this.isUndecided || this.foreign?.isEmpty === false;
  }

  check(stored: Mark): Effect.Effect<void, LogError> {
    return Effect.gen({ self: this }, function* () {
      const { backend, flavour } = this.subject;
      const { foreign, request } = this;
      const profile = backend.profile();
      const { serverId, serverUuid = "" } = profile ? originIdentity(profile) : { serverId: 0 };
      const source = `${serverId} ${serverUuid} ${stored.file.timeline.number}`;
      if (source === this.judgedBy) {
        if (foreign !== undefined) yield* refusing(() => checkForeignDomains(foreign, stored.gtids));
        return;
      }
      // One source's translation says nothing about the next, so the replica must state its position again.
      if (request !== this.asked) {
        this.request = this.asked;
        this.isUndecided = true;
        return;
      }
      // MySQL minds only the GTIDs under its own UUID: a replica may have others from anywhere.
      const isAhead =
        flavour.name === "mysql"
          ? gtidsBeyond(request.position, stored.gtids, serverUuid) !== undefined
          : !stored.gtids.containsAll(request.position);
      const state = isAhead ? yield* backend.origin.state : undefined;
      this.foreign = undefined;
      this.isUndecided = isAhead && state === undefined;
      if (state !== undefined) yield* this.judge(state, stored.gtids);
      this.isConfirmed = state !== undefined;
      if (!this.isUndecided) this.judgedBy = source;
    });
  }

  private judge(state: OriginState, stored: GtidState): Effect.Effect<void, LogError> {
    return Effect.gen({ self: this }, function* () {
      const { flavour } = this.subject;
      const { position, ignoresDuplicates, until } = this.request;
      const logged = yield* refusing(() => flavour.parseGtids(state.logged));
      if (flavour.name === "mysql") {
        const extra = gtidsBeyond(position, logged.extendedBy(stored), state.serverUuid);
        if (extra === undefined) return;
        return yield* refuse(
          `the replica has more GTIDs than the source has, using the source's UUID: ${brief(extra)}; the source was ` +
            "reset or restored, or lost the end of its binlog, and will give those GTIDs to other transactions",
        );
      }
      const standing = yield* refusing(() =>
        mariadbStanding({ position, ignoresDuplicates, until: until?.position }, stored, {
          serverId: state.serverId,
          logged,
          applied: flavour.parseGtids(state.applied),
        }),
      );
      this.foreign = standing.foreign;
      // A translated position may name a GTID that was never logged, which strict mode would take for a hole.
      if (standing.position.position() !== position.position()) {
        this.request = { ...this.request, position: standing.position, strict: false };
      }
    });
  }
}
