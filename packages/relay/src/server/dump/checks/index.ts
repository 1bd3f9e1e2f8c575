/** The checks that a source and its replica make on each other, made for them. docs/replica-checks.md lists them. */

import type { GtidState } from "@binrelay/protocol/binlog";
import { Effect } from "effect";
import { FILES_MISSED, type LogError, type Mark, type SourceProfile } from "../../../log/index.ts";
import { Reconnect, refuse } from "../refusal.ts";
import type { GtidRequest } from "../request.ts";
import { checkPositionAhead, GtidsAhead } from "./ahead.ts";
import { EmptyPosition } from "./empty-position.ts";
import { clashWith, identityClash } from "./identity.ts";
import { checkMysqlSource } from "./mysql-source.ts";
import { ReusedPosition } from "./reused-position.ts";
import type { Subject } from "./subject.ts";

/** Clocks are read in whole seconds, once by each tier. */
const CLOCK_TOLERANCE_MS = 5000;
/** The pause before a source that has not answered is asked again. */
const ASK_AGAIN_MS = 1000;

export class Checks {
  private readonly ahead: GtidsAhead | undefined;
  private readonly emptyPosition: EmptyPosition;
  private readonly reusedPosition: ReusedPosition;
  /** As they were at the last check. */
  private profile: SourceProfile | undefined;
  private stored: Mark | undefined;
  private askAgainAt = 0;
  /** Counted apart, so that the first transactions after an outage are never sent before the source is asked. */
  private askOnGrowthAt = 0;
  /** MySQL: which of the relay's connections to its source the replica was admitted under, if the source answered. */
  private admittedUnder: number | undefined;
  private unlogged: { readonly gtids: GtidState; readonly areLacked: boolean } | undefined;

  constructor(private readonly subject: Subject) {
    const { gtids, file, isRelay } = subject.request;
    // A server takes the word of a client that names a file. A relay proves its source for itself.
    this.ahead = gtids && file === "" && !isRelay ? new GtidsAhead(subject, gtids) : undefined;
    this.emptyPosition = new EmptyPosition(subject);
    this.reusedPosition = new ReusedPosition(subject);
  }

  /** The GTIDs to serve from, once `admit` has passed. */
  get gtids(): GtidRequest | undefined {
    return this.ahead?.request ?? this.subject.request.gtids;
  }

  /** Whether the replica is ahead of the mirror, and the source has not said whether it is ahead of the source. */
  get isUndecided(): boolean {
    return this.ahead?.isUndecided === true;
  }

  /** Whether the source has confirmed a position that is beyond the mirror. */
  get isConfirmed(): boolean {
    return this.ahead?.isConfirmed === true;
  }

  /** Before a dump starts. False means that the replica must wait, and be checked again. */
  admit(): Effect.Effect<boolean, LogError> {
    return Effect.gen({ self: this }, function* () {
      const { subject } = this;
      const stored = this.noteState();
      if (stored === undefined) return false;
      const clash = yield* identityClash(subject);
      if (clash !== undefined) return (yield* this.mayBeFormerSource(stored)) ? false : yield* clash;
      if (subject.request.isRelay) return true;
      if (!(yield* this.reusedPosition.admit(stored))) return false;
      const { gtids } = subject.request;
      if (gtids && subject.flavour.name === "mysql") {
        const state = yield* subject.backend.origin.state;
        if (!(yield* checkMysqlSource(subject, state, gtids.position, stored))) return false;
        this.admittedUnder = state && subject.backend.sourceStatus().connections;
      }
      if (!(yield* this.emptyPosition.admit(stored))) return false;
      if (gtids === undefined && performance.now() >= this.askAgainAt) {
        this.askAgainAt = (yield* checkPositionAhead(subject)) ? Infinity : performance.now() + ASK_AGAIN_MS;
      }
      if (this.ahead !== undefined) yield* this.ahead.check(stored);
      return true;
    });
  }

  /** Whether `repeat` must run before more is sent. It is cheap enough to ask for every batch. */
  get areDue(): boolean {
    const { backend, mirror } = this.subject;
    const stored = mirror.end();
    if (backend.profile() !== this.profile || stored?.file.number !== this.stored?.file.number) return true;
    if (this.mustRestateGtids() || this.emptyPosition.isDue) return true;
    if (this.ahead?.isOpen !== true) return false;
    const now = performance.now();
    return (stored !== this.stored && now >= this.askOnGrowthAt) || (this.isUndecided && now >= this.askAgainAt);
  }

  /** A replica that is pointed at a new source checks it afresh. Behind the relay it stays connected through a failover. */
  repeat(): Effect.Effect<void, LogError | Reconnect> {
    return Effect.gen({ self: this }, function* () {
      const { ahead, gtids, stored: before } = this;
      const stored = this.noteState();
      const clash = yield* identityClash(this.subject);
      if (clash !== undefined) return yield* clash;
      if (this.hasClockMoved()) return yield* new Reconnect({ message: "the source's clock has changed" });
      if (this.mustRestateGtids())
        return yield* new Reconnect({ message: "the source has GTIDs that it never logged" });
      if (ahead === undefined || stored === undefined) return;
      yield* this.emptyPosition.repeat(stored);
      yield* ahead.check(stored);
      this.askAgainAt = ahead.isUndecided ? performance.now() + ASK_AGAIN_MS : 0;
      if (stored !== before) this.askOnGrowthAt = this.askAgainAt;
      if (this.gtids !== gtids) return yield* new Reconnect({ message: "the source has placed the replica's GTIDs" });
    });
  }

  /** Before a dump by position goes on from the file with this number to the next. */
  leaveFile(number: number): Effect.Effect<void, LogError> {
    const isGap = this.subject.mirror.timelines().some(({ continuity }) => continuity.record.gaps?.includes(number));
    const why = `${FILES_MISSED}, and they may have held transactions without GTIDs`;
    return isGap ? Effect.fail(refuse(`${why}; replicate by GTID, or seed the replica again`)) : Effect.void;
  }

  private noteState(): Mark | undefined {
    this.profile = this.subject.backend.profile();
    this.stored = this.subject.mirror.end();
    return this.stored;
  }

  /**
   * A source compares gtid_purged with a replica's GTIDs only when that connects. A direct replica would have connected
   * again whenever the relay did.
   */
  private mustRestateGtids(): boolean {
    const { backend, mirror } = this.subject;
    const gtids = mirror.end()?.file.timeline.unlogged;
    if (gtids === undefined || this.ahead === undefined) return false;
    if (gtids !== this.unlogged?.gtids) {
      this.unlogged = { gtids, areLacked: !this.ahead.request.position.containsAll(gtids) };
    }
    return this.unlogged.areLacked && backend.sourceStatus().connections !== this.admittedUnder;
  }

  /** A replica reads its source's clock only when it connects, and times MASTER_DELAY by that reading. */
  private hasClockMoved(): boolean {
    const { backend, request } = this.subject;
    if (request.replica === undefined) return false;
    return Math.abs((backend.profile()?.clockOffsetMs ?? 0) - request.replica.clockOffsetMs) > CLOCK_TOLERANCE_MS;
  }

  /** In a failover, the old source may come back as a replica before the relay has reached the new one. */
  private mayBeFormerSource(stored: Mark): Effect.Effect<boolean> {
    const { subject } = this;
    if (subject.request.gtids?.position.containsAll(stored.gtids) !== true) return Effect.succeed(false);
    return Effect.map(
      subject.backend.origin.state,
      (state) => state === undefined || clashWith(subject, state) === undefined,
    );
  }
}
