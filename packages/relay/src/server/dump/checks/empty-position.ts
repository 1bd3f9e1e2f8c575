/**
 * A MariaDB standby that was reset, or did not log its updates, has no GTID in its binlog until its first write. A dump
 * of it then has every row and an empty position, just as an empty server has. The earlier timelines are sent to such
 * a replica only if they cannot add their rows a second time. The same holds on either flavour while the relay refuses
 * a source that may have been reset.
 */

import type { GtidState } from "@binrelay/protocol/binlog";
import { Clock, Effect } from "effect";
import { loadOnDemand } from "../../../installation/index.ts";
import type { LogError, Mark } from "../../../log/index.ts";
import { brief, refuse } from "../refusal.ts";
import { type BlankTakeover, findBlankTakeovers } from "./blank-takeovers.ts";
import { TO_SERVE_ANYWAY } from "./reused-position.ts";
import type { Subject } from "./subject.ts";

const DOUBT = "an empty position may be that of a dump taken before a new source logged its first GTID";
const FOR_ALL = 'to be sent all that is stored, SET GLOBAL gtid_slave_pos = "0-0-0"';

/** It brings in the SQL parser, which a relay otherwise starts without. */
const loadCheck = loadOnDemand("the check of an empty position", () => import("./self-contained.ts"));

/** When a replica was admitted with an empty position. */
interface Admission {
  readonly stored: Mark;
  /** Whether the source answered, and was the server that wrote the mirror's last file. */
  readonly wasSourceSeen: boolean;
  /** In seconds, on the source's clock. */
  readonly time: number;
}

const sharesDomain = (position: GtidState, stored: GtidState): boolean => {
  const domains = new Set(stored.lastOfEach().map((gtid) => gtid.stream));
  return position.lastOfEach().some((gtid) => domains.has(gtid.stream));
};

const mayBeFromDump = ({ request: { replica, gtids } }: Subject, stored: GtidState): boolean => {
  if (replica === undefined || gtids === undefined || gtids.asksForAll) return false;
  return !stored.isEmpty && !sharesDomain(gtids.position, stored);
};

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
      if (!mayBeFromDump(subject, stored.gtids)) return true;
      const isSourceRefused = yield* backend.mayBeReused({ gtids: flavour.parseGtids("") });
      if (flavour.name === "mysql") return !isSourceRefused || (yield* this.admitWhileRefused(stored));
      const state = yield* backend.origin.state;
      // The mirror has yet to reach that source's timeline, and so cannot say where it took over.
      if (state?.logged === "" && stored.file.timeline.inherited?.position() !== stored.gtids.position()) return false;
      this.judgedTimeline = stored.file.timeline.number;
      this.admission = {
        stored,
        wasSourceSeen: state?.serverId === (yield* mirror.head(stored.file)).format.serverId,
        time: ((yield* Clock.currentTimeMillis) + (backend.profile()?.clockOffsetMs ?? 0)) / 1000,
      };
      if (isSourceRefused) return yield* this.admitWhileRefused(stored);
      const takeovers = yield* findBlankTakeovers(mirror);
      const last = takeovers.at(-1);
      if (last === undefined) return true;
      if (!this.isServed(last)) return false;
      if (!(yield* this.mayRepeatRows(last))) return true;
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
        if (!(yield* this.mayRepeatRows(takeover))) continue;
        return yield* refuse(
          `${DOUBT}; if it was, the replica has been sent rows that it had, and must be seeded again; ` +
            "otherwise start it again",
        );
      }
      this.judgedTimeline = stored.file.timeline.number;
    });
  }

  /** A refused source may have been reset, and the relay cannot say which of the stored rows a dump of it has. */
  private admitWhileRefused(stored: Mark): Effect.Effect<boolean, LogError> {
    return Effect.gen({ self: this }, function* () {
      const { origin } = this.subject.served;
      if (origin !== undefined && (yield* origin.translate(stored)) === undefined) return false;
      if (!(yield* this.mayRepeatRows({ file: Infinity }))) return true;
      const forAll =
        this.subject.flavour.name === "mariadb" ? FOR_ALL : `to be sent all that is stored, ${TO_SERVE_ANYWAY}`;
      return yield* refuse(`${DOUBT}; if it is, seed it again once the relay no longer refuses its source; ${forAll}`);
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

  private mayRepeatRows(takeover: Pick<BlankTakeover, "file">): Effect.Effect<boolean, LogError> {
    const { log } = this.subject.served;
    return Effect.gen(function* () {
      // If the log does not reach back that far, the replica is refused when its start is sought.
      const start = yield* log.seek((state) => state.isEmpty);
      if (start === undefined) return false;
      // A refusal would stop the replica. A defect closes its connection, so it tries again and outlasts a restart.
      const { isSelfContained } = yield* Effect.orDie(loadCheck);
      return !(yield* isSelfContained(log, start, takeover.file));
    });
  }
}
