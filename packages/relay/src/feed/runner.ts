/** Keeps one chain running over one feed: retries after failures, waits for the operator after halts. */

import { Cause, Duration, Effect, Latch, Schedule, type Scope } from "effect";
import {
  Disk,
  type Hold,
  type LogError,
  type Mark,
  type Position,
  type StoredLog,
  samePosition,
} from "../log/index.ts";
import type { FeedStatus } from "../status.ts";
import { backOff, supervise } from "../supervisor/index.ts";
import { makeAttempts } from "./attempts.ts";
import { ChainError, type PluginNote } from "./chain/index.ts";
import { decisionOn, loadDecided, type Order, type Place, saveDecided, withOrder } from "./decisions.ts";
import { type FeedEnvironment, FeedError, feedDirectory } from "./environment.ts";
import type { AttemptNotice } from "./follower.ts";
import type { FeedSettings } from "./options.ts";
import { describeStop, objectionTo, type Stop, stopFor } from "./stop.ts";

export interface Runner {
  state(): Pick<FeedStatus, "state" | "halt" | "notes">;
  /** How far the mirror has been read into the feed, once that is known. */
  position(): Position | undefined;
  resume(order: Order | undefined): Effect.Effect<void, FeedError>;
}

const BACK_OFF = { firstMs: 250, maxMs: 30_000 };

/** Each different note is logged once, until this many have been. The status has them all. */
const MAX_LOGGED_NOTES = 1000;

/** How long a batch may take beyond its plugins' timeouts before the feed counts as stuck. */
const STUCK_AFTER_MS = 60_000;

export interface RunnerOptions {
  readonly environment: FeedEnvironment;
  readonly settings: FeedSettings;
  readonly log: StoredLog;
  /** On the mirror. */
  readonly hold: Hold;
}

export const startRunner = Effect.fnUntraced(function* ({
  environment,
  settings,
  log,
  hold,
}: RunnerOptions): Effect.fn.Return<Runner, never, Scope.Scope> {
  const { mirror } = environment;
  const { name, fingerprint, plugins } = settings;
  const disk = yield* Disk;
  const directory = feedDirectory(environment, name);
  const resumed = Latch.makeUnsafe(false);
  const notes: PluginNote[][] = [];
  const logged = new Set<string>();
  let position: Position | undefined;
  let steps = 0;
  let following = false;
  let stop: Stop | undefined;
  let stoppedAt: Mark | undefined;
  let hasRecovered = false;
  const nextPause = yield* Schedule.toStep(backOff({ ...BACK_OFF, startsOver: (recovered: boolean) => recovered }));
  let isolateUpTo: Place | undefined;
  let decided = log.end() && (yield* loadDecided(directory, fingerprint));

  const noteReports = (stage: number, lines: ReadonlyArray<string>): Effect.Effect<void> => {
    const plugin = plugins[stage]?.name ?? "";
    notes[stage] = lines.map((text) => ({ plugin, text }));
    const fresh = lines.map((text) => `feed ${name}: ${plugin}: ${text}`).filter((line) => !logged.has(line));
    if (logged.size >= MAX_LOGGED_NOTES) return Effect.void;
    for (const line of fresh) logged.add(line);
    return Effect.forEach(fresh, (line) => Effect.logWarning(line), { discard: true });
  };

  const onNotice = (notice: AttemptNotice): Effect.Effect<void> => {
    steps++;
    if (notice.kind === "stepped") return Effect.void;
    if (notice.kind === "reported") return noteReports(notice.stage, notice.notes);
    const file = mirror.file(notice.fileNumber);
    position = file && { file, offset: notice.offset };
    hold.moveTo(notice.fileNumber);
    if (notice.kind === "reached" && stop && (notice.level || !samePosition(log.end(), stoppedAt))) {
      stop = undefined;
      hasRecovered = true;
    }
    if (following || !notice.level) return Effect.void;
    following = true;
    return Effect.logInfo(`feed ${name} is following the mirror`);
  };
  const attempt = yield* makeAttempts({ environment, settings, log, onNotice });

  /** The transaction to blame. Undefined if there is none, or if its batch must first be tried one by one. */
  const blame = (error: unknown): Place | undefined => {
    const fileNumber = log.end()?.file.number;
    if (!(error instanceof ChainError) || !error.transaction || fileNumber === undefined) return undefined;
    const place = { fileNumber, offset: error.transaction.position.offset, timestamp: error.transaction.timestamp };
    const tried = isolateUpTo?.fileNumber === fileNumber && isolateUpTo.offset >= place.offset;
    if (!tried) isolateUpTo = place;
    return error.isolated || tried ? place : undefined;
  };

  const decide = (at: Stop, place: Place, order: Order): Effect.Effect<void, LogError> =>
    Effect.suspend(() => {
      const next = withOrder(decided, place, at, order);
      return Effect.map(saveDecided(directory, fingerprint, next), () => {
        decided = next;
      });
    }).pipe(Effect.provideService(Disk, disk));

  const wait = Effect.fnUntraced(function* (next: Stop): Effect.fn.Return<void> {
    // No half-written transaction takes up the disk during the wait.
    yield* Effect.ignore(log.writer.rollback);
    if (next.place) position = position && { file: position.file, offset: next.place.offset };
    const line = describeStop(name, next);
    const repeated = stop !== undefined && line === describeStop(name, stop);
    stop = next;
    stoppedAt = log.end();
    following = false;
    resumed.closeUnsafe();
    if (!repeated) yield* Effect.logError(line);
    if (next.state === "halted") return yield* resumed.await;
    const [, pause] = yield* Effect.orElseSucceed(nextPause(0, hasRecovered), () => [0, Duration.zero] as const);
    hasRecovered = false;
    yield* Effect.timeoutOption(resumed.await, pause);
  });

  const recover = (error: unknown): Effect.Effect<void> => {
    const next = stopFor(error, blame(error));
    if (error instanceof FeedError && error.lostPlace) hold.moveTo(Infinity);
    if (!(error instanceof ChainError)) return wait(next);
    const { place, halt } = next;
    const mustRetryOneByOne = next.state === "halted" && error.transaction !== undefined && !place;
    if (mustRetryOneByOne) return Effect.void;
    const ignoresDrop = !error.listed && halt.decisions.includes("drop") && decisionOn(decided, next) === "drop";
    if (!place || !ignoresDrop) return wait(next);
    const warning = `feed ${name}: plugin ${halt.plugin} still halts, so all of ${halt.transaction} is dropped`;
    return Effect.matchEffect(decide(next, place, "skip"), {
      onSuccess: () => Effect.logWarning(warning),
      onFailure: (failure) => wait(stopFor(failure, undefined)),
    });
  };

  const loop = Effect.suspend(() => {
    // A feed without a file may start anywhere, though it let go of the mirror when it could not start.
    if (log.end() === undefined) hold.moveTo(-Infinity);
    return attempt({ isolateUpTo, decided });
  }).pipe(
    Effect.catchCause((cause) => recover(Cause.squash(cause))),
    Effect.forever,
    Effect.onExit(() =>
      Effect.sync(() => {
        following = false;
      }),
    ),
  );
  yield* supervise(`feed ${name}`, loop, {
    progress: () => (stop || !position || mirror.bytesAfter(position) === 0 ? undefined : steps),
    stuckAfterMs: STUCK_AFTER_MS + plugins.length * settings.timeoutMs,
  });

  const resume = Effect.fnUntraced(function* (order: Order | undefined): Effect.fn.Return<void, FeedError> {
    const at = stop;
    if (!at) return yield* new FeedError({ message: `feed ${name} has not halted` });
    if (order) {
      if (!at.place) {
        const message = `feed ${name} has not stopped at a transaction that could be kept or dropped`;
        return yield* new FeedError({ message });
      }
      const objection = objectionTo(order, name, at);
      if (objection) return yield* new FeedError({ message: objection });
      yield* Effect.mapError(
        decide(at, at.place, order),
        ({ message }) => new FeedError({ message: `the decision could not be stored: ${message}` }),
      );
    }
    stop = undefined;
    hasRecovered = true;
    yield* Effect.logInfo(`feed ${name} resumed${order ? `, to ${order} ${at.halt.transaction}` : ""}`);
    yield* resumed.open;
  }, Effect.uninterruptible);

  return {
    state: () => ({
      state: stop?.state ?? (following ? "following" : "building"),
      halt: stop?.halt ?? null,
      notes: notes.flat(),
    }),
    position: () => position,
    resume,
  };
});
