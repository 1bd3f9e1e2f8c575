/** Keeps one chain running over one feed: retries after failures, waits for the operator after halts. */

import { Cause, Effect, Latch, type Scope } from "effect";
import { Disk, type LogError, type Mark, type Position } from "../log/index.ts";
import type { FeedStatus } from "../status.ts";
import { supervise } from "../supervisor/index.ts";
import { ChainError, type PluginNote } from "./chain/index.ts";
import { recordChain } from "./chain-record.ts";
import { decisionOn, loadDecided, type Order, type Place, saveDecided, withOrder } from "./decisions.ts";
import { FeedError, feedDirectory } from "./environment.ts";
import { type Attempt, follow } from "./follower.ts";
import { describeStop, objectionTo, type Stop, stopFor } from "./stop.ts";

export interface Runner {
  state(): Pick<FeedStatus, "state" | "halt" | "notes">;
  /** How far the mirror has been read into the feed, once that is known. */
  position(): Position | undefined;
  resume(order: Order | undefined): Effect.Effect<void, FeedError>;
}

const BACK_OFF_MS = { first: 250, most: 30_000 };

/** How long a batch may take beyond its plugins' timeouts before the feed counts as stuck. */
const STUCK_AFTER_MS = 60_000;

export const startRunner = Effect.fnUntraced(function* (
  feed: Pick<Attempt, "environment" | "settings" | "log" | "hold">,
): Effect.fn.Return<Runner, never, Scope.Scope> {
  const { environment, settings, log } = feed;
  const { name, fingerprint, plugins } = settings;
  const disk = yield* Disk;
  const directory = feedDirectory(environment, name);
  const resumed = Latch.makeUnsafe(false);
  const notes: PluginNote[][] = [];
  let position: Position | undefined;
  let steps = 0;
  let following = false;
  let stop: Stop | undefined;
  let stoppedAt: Mark | undefined;
  let delay = BACK_OFF_MS.first;
  let isolateUpTo: Place | undefined;
  let decided = log.end() && (yield* loadDecided(directory, fingerprint));

  const observer: Attempt["observer"] = {
    started: (from) =>
      Effect.suspend(() => {
        position = from;
        return recordChain(settings, log.end() as Mark, from);
      }),
    stepped(): void {
      steps++;
    },
    reached: (to, level) =>
      Effect.suspend(() => {
        position = to;
        if (stop && (level || log.end() !== stoppedAt)) {
          stop = undefined;
          delay = BACK_OFF_MS.first;
        }
        if (following || !level) return Effect.void;
        following = true;
        return Effect.logInfo(`feed ${name} is following the mirror`);
      }),
    reported(stage, lines): void {
      notes[stage] = lines.map((text) => ({ plugin: plugins[stage]?.name ?? "", text }));
    },
  };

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
    yield* Effect.timeoutOption(resumed.await, delay);
    delay = Math.min(delay * 2, BACK_OFF_MS.most);
  });

  const recover = (error: unknown): Effect.Effect<void> => {
    const next = stopFor(error, blame(error));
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

  const loop = Effect.suspend(() => follow({ ...feed, isolateUpTo, decided, observer })).pipe(
    Effect.catchCause((cause) => recover(Cause.squash(cause))),
    Effect.forever,
    Effect.onExit(() =>
      Effect.sync(() => {
        following = false;
      }),
    ),
  );
  yield* supervise(`feed ${name}`, loop, {
    progress: () => (stop || !position || environment.mirror.bytesAfter(position) === 0 ? undefined : steps),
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
    delay = BACK_OFF_MS.first;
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
