/**
 * A MariaDB standby that was reset, or did not log its updates, has no GTID in its binlog until its first write. A dump
 * of it then has every row and an empty position, just as an empty server has. The earlier timelines are sent to such
 * a replica only if they cannot add their rows a second time.
 */

import type { GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import type { Log, LogError, Mark } from "../../../log/index.ts";
import { brief, refuse } from "../refusal.ts";
import type { Subject } from "./subject.ts";

/** Where a source took over with no GTID in its binlog. */
interface BlankTakeover {
  /** The number of its first file, in the mirror and in every feed. */
  readonly file: number;
  readonly before: GtidState;
}

const lastBlankTakeover = Effect.fnUntraced(function* (
  mirror: Log,
): Effect.fn.Return<BlankTakeover | undefined, LogError> {
  for (const { number, inherited, continuity } of mirror.timelines().toReversed()) {
    const { overlap } = continuity.record;
    if (inherited?.isEmpty !== false || overlap === undefined || Object.keys(overlap).length > 0) continue;
    const first = mirror.files().find((file) => file.timeline.number === number);
    if (first && (yield* mirror.head(first)).listed.isEmpty) return { file: first.number, before: inherited };
  }
  return undefined;
});

const sharesDomain = (position: GtidState, stored: GtidState): boolean => {
  const domains = new Set(stored.lastOfEach().map((gtid) => gtid.stream));
  return position.lastOfEach().some((gtid) => domains.has(gtid.stream));
};

const mayBeFromDump = ({ flavour, request: { replica, gtids } }: Subject, stored: GtidState): boolean => {
  if (flavour.name !== "mariadb" || replica === undefined || gtids === undefined || gtids.asksForAll) return false;
  return !stored.isEmpty && !sharesDomain(gtids.position, stored);
};

/** For one dump. */
export class EmptyPosition {
  /** Where the mirror ended when the replica was admitted with an empty position. */
  private admittedAt: Mark | undefined;

  constructor(private readonly subject: Subject) {}

  /** False means that the replica must wait for its feed. */
  admit(stored: Mark): Effect.Effect<boolean, LogError> {
    return Effect.gen({ self: this }, function* () {
      const { subject } = this;
      if (!mayBeFromDump(subject, stored.gtids)) return true;
      this.admittedAt = stored;
      // The source's timeline may not have opened yet.
      const isBlankNow = (yield* subject.backend.origin.state)?.logged === "";
      const takeover = isBlankNow
        ? { file: stored.file.number + 1, before: stored.gtids }
        : yield* lastBlankTakeover(subject.mirror);
      if (takeover === undefined) return true;
      if ((subject.served.log.end()?.file.number ?? 0) < Math.min(takeover.file, stored.file.number)) return false;
      if (!(yield* this.mayRepeatRows(takeover))) return true;
      return yield* refuse(
        "an empty position may be that of a dump taken before a new source logged its first GTID; if it is, " +
          `SET GLOBAL gtid_slave_pos = ${brief(takeover.before.position())}; ` +
          'to be sent all that is stored, SET GLOBAL gtid_slave_pos = "0-0-0"',
      );
    });
  }

  /** A replica that came just before the relay learned of a takeover has been sent the rows, and can only be told. */
  repeat(stored: Mark): Effect.Effect<void, LogError> {
    return Effect.gen({ self: this }, function* () {
      const { admittedAt } = this;
      if (admittedAt === undefined || admittedAt.file.timeline.number === stored.file.timeline.number) return;
      this.admittedAt = undefined;
      const takeover = yield* lastBlankTakeover(this.subject.mirror);
      if (takeover?.before.position() !== admittedAt.gtids.position()) return;
      if (!(yield* this.mayRepeatRows(takeover))) return;
      return yield* refuse(
        "an empty position may be that of a dump taken before a new source logged its first GTID; if it was, the " +
          "replica has been sent rows that it had, and must be seeded again; otherwise start it again",
      );
    });
  }

  private mayRepeatRows(takeover: BlankTakeover): Effect.Effect<boolean, LogError> {
    const { log } = this.subject.served;
    return Effect.gen(function* () {
      // If the log does not reach back that far, the replica is refused when its start is sought.
      const start = yield* log.seek((state) => state.isEmpty);
      if (start === undefined) return false;
      // It brings in the SQL parser, which a relay otherwise starts without.
      const { isSelfContained } = yield* Effect.promise(() => import("./self-contained.ts"));
      return !(yield* isSelfContained(log, start, takeover.file));
    });
  }
}
