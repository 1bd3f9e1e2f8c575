/**
 * A MariaDB standby that was reset, or did not log its updates, has no GTID in its binlog until its first write. A dump
 * of it then has every row and an empty position, just as an empty server has. The earlier timelines are sent to such
 * a replica only if they cannot add their rows a second time.
 */

import { Clock, Effect } from "effect";
import type { LogError, Mark } from "../../../log/index.ts";
import { brief, refuse } from "../refusal.ts";
import { type BlankTakeover, findBlankTakeovers } from "./blank-takeovers.ts";
import { FOR_ALL, hasEmptyPosition, mayRepeatRows } from "./repeated-rows.ts";
import type { Subject } from "./subject.ts";

const DOUBT = "an empty position may be that of a dump taken before a new source logged its first GTID";

/** When a replica was admitted with an empty position. */
interface Admission {
  readonly stored: Mark;
  /** Whether the source answered, and was the server that wrote the mirror's last file. */
  readonly wasSourceSeen: boolean;
  /** In seconds, on the source's clock. */
  readonly time: number;
}

/** A dump from an earlier takeover lacks what was written before a later one, so no one position fits both. */
const adviceFor = (takeovers: ReadonlyArray<BlankTakeover>): string => {
  const positions = [...new Set(takeovers.map(({ before }) => before.position()))];
  const named = brief(positions.join('" or "'));
  return positions.length === 1
    ? `SET GLOBAL gtid_slave_pos = ${named}`
    : `set gtid_slave_pos to where the dumped server took over, which is, oldest first, ${named}`;
};

/** For one dump. */
export class EmptyPosition {
  private admission: Admission | undefined;
  /** The takeovers up to this timeline have been judged. */
  private judgedTimeline = 0;
  /** One that cannot be judged until the replica's feed has reached it. */
  private awaited: BlankTakeover | undefined;

  constructor(private readonly subject: Subject) {}

  /** Whether `repeat` must run, even if the mirror is as it was. */
  get isDue(): boolean {
    return this.awaited !== undefined && this.isServed(this.awaited);
  }

  /** False means that the replica must wait for the mirror or its feed. */
  admit(stored: Mark): Effect.Effect<boolean, LogError> {
    return Effect.gen({ self: this }, function* () {
      const { subject } = this;
      const { backend, mirror, flavour } = subject;
      if (flavour.name !== "mariadb" || !hasEmptyPosition(subject, stored.gtids)) return true;
      const state = yield* backend.origin.state;
      // The mirror has yet to reach that source's timeline, and so cannot say where it took over.
      if (state?.logged === "" && stored.file.timeline.inherited?.position() !== stored.gtids.position()) return false;
      this.judgedTimeline = stored.file.timeline.number;
      this.admission = {
        stored,
        wasSourceSeen: state?.serverId === (yield* mirror.head(stored.file)).format.serverId,
        time: ((yield* Clock.currentTimeMillis) + (backend.profile()?.clockOffsetMs ?? 0)) / 1000,
      };
      const takeovers = yield* findBlankTakeovers(mirror);
      const last = takeovers.at(-1);
      if (last === undefined) return true;
      if (!this.isServed(last)) return false;
      if (!(yield* mayRepeatRows(subject.served.log, last.file))) return true;
      return yield* refuse(`${DOUBT}; if it is, ${adviceFor(takeovers)}; ${FOR_ALL}`);
    });
  }

  /** A replica that came before the relay learned of a takeover has been sent the rows, and can only be told. */
  repeat(stored: Mark): Effect.Effect<void, LogError> {
    return Effect.gen({ self: this }, function* () {
      const { admission } = this;
      if (admission === undefined || this.judgedTimeline === stored.file.timeline.number) return;
      this.awaited = undefined;
      for (const takeover of yield* findBlankTakeovers(this.subject.mirror)) {
        if (takeover.timeline <= this.judgedTimeline || !(yield* this.mayPrecede(takeover, admission))) continue;
        if (!this.isServed(takeover)) {
          this.awaited = takeover;
          return;
        }
        if (!(yield* mayRepeatRows(this.subject.served.log, takeover.file))) continue;
        return yield* refuse(
          `${DOUBT}; if it was, the replica has been sent rows that it had, and must be seeded again; ` +
            "otherwise start it again",
        );
      }
      this.judgedTimeline = stored.file.timeline.number;
    });
  }

  /** Whether the takeover may have come before the admission, though the mirror shows it only now. */
  private mayPrecede({ file: number, before }: BlankTakeover, admission: Admission): Effect.Effect<boolean, LogError> {
    const { mirror } = this.subject;
    return Effect.gen(function* () {
      if (before.position() === admission.stored.gtids.position()) return true;
      if (admission.wasSourceSeen) return false;
      // The mirror may have been behind, as that of a relay below can be.
      const file = mirror.file(number - 1);
      const formerEnd = file && (yield* mirror.markAt({ file, offset: yield* mirror.size(file) }));
      return (formerEnd?.timestamp ?? 0) <= admission.time;
    });
  }

  /** Whether the replica's log has all that came before the takeover. */
  private isServed({ file }: BlankTakeover): boolean {
    return (this.subject.served.log.end()?.file.number ?? 0) >= file;
  }
}
