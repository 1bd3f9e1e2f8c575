/** Keeps one chain running over one feed: retries after failures, waits for the operator after halts. */

import { ChainError } from "@binrelay/plugins";
import type { Decision } from "@binrelay/plugins/api";
import { Cause, Effect, Latch, type Scope } from "effect";
import type { Mark, Position } from "../log/index.ts";
import type { FeedStatus } from "../status.ts";
import { recordChain } from "./chain-record.ts";
import { FeedError } from "./environment.ts";
import { type Attempt, follow, type Place } from "./follower.ts";
import { describeStop, type Stop, stopFor } from "./stop.ts";

export interface Runner {
  state(): Pick<FeedStatus, "state" | "halt">;
  /** How far the mirror has been read into the feed, once that is known. */
  position(): Position | undefined;
  resume(decision: Decision | undefined): Effect.Effect<void, FeedError>;
}

const BACK_OFF_MS = { first: 250, most: 30_000 };

const samePlace = (a: Place | undefined, b: Place | undefined): boolean =>
  a !== undefined && a.fileNumber === b?.fileNumber && a.offset === b.offset;

export const startRunner = Effect.fnUntraced(function* (
  feed: Pick<Attempt, "environment" | "settings" | "log" | "hold">,
): Effect.fn.Return<Runner, never, Scope.Scope> {
  const { settings, log } = feed;
  const { name } = settings;
  const resumed = Latch.makeUnsafe(false);
  let position: Position | undefined;
  let following = false;
  let stop: Stop | undefined;
  let stoppedAt: Mark | undefined;
  let delay = BACK_OFF_MS.first;
  let isolateUpTo: Place | undefined;
  let decided: Attempt["decided"];

  const started: Attempt["started"] = (from) =>
    Effect.suspend(() => {
      position = from;
      return recordChain(settings, log.end() as Mark, from);
    });

  const reached: Attempt["reached"] = (to, level) =>
    Effect.suspend(() => {
      position = to;
      if (stop && (level || log.end() !== stoppedAt)) {
        stop = undefined;
        delay = BACK_OFF_MS.first;
      }
      if (following || !level) return Effect.void;
      following = true;
      return Effect.logInfo(`feed ${name} is following the mirror`);
    });

  /** The transaction to blame. Undefined if there is none, or if its batch must first be tried one by one. */
  const blame = (error: unknown): Place | undefined => {
    const fileNumber = log.end()?.file.number;
    if (!(error instanceof ChainError) || !error.transaction || fileNumber === undefined) return undefined;
    const place = { fileNumber, offset: error.transaction.position.offset };
    const tried = isolateUpTo?.fileNumber === fileNumber && isolateUpTo.offset >= place.offset;
    if (!tried) isolateUpTo = place;
    return error.isolated || tried ? place : undefined;
  };

  const recover = Effect.fnUntraced(function* (error: unknown): Effect.fn.Return<void> {
    const next = stopFor(error, blame(error));
    if (error instanceof ChainError && next.state === "halted" && !next.place) return;
    if (next.asked && decided?.ruling === "drop" && samePlace(decided, next.place)) {
      decided = { ...decided, ruling: "discard" };
      return yield* Effect.logWarning(
        `feed ${name}: plugin ${next.halt.plugin} still halts, so all of ${next.halt.transaction} is dropped`,
      );
    }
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

  yield* Effect.suspend(() => follow({ ...feed, isolateUpTo, decided, started, reached })).pipe(
    Effect.catchCause((cause) => recover(Cause.squash(cause))),
    Effect.forever,
    Effect.forkScoped,
  );

  const resume = Effect.fnUntraced(function* (decision: Decision | undefined): Effect.fn.Return<void, FeedError> {
    if (!stop) return yield* new FeedError({ message: `feed ${name} has not halted` });
    const { place, asked, halt } = stop;
    if (decision && !place) {
      return yield* new FeedError({
        message: `feed ${name} has not stopped at a transaction that could be kept or dropped`,
      });
    }
    // Only a plugin that asked can tell which part of the transaction the decision is about.
    decided = place && decision && { ...place, ruling: decision === "drop" && !asked ? "discard" : decision };
    stop = undefined;
    delay = BACK_OFF_MS.first;
    yield* Effect.logInfo(`feed ${name} resumed${decision ? `, to ${decision} ${halt.transaction}` : ""}`);
    yield* resumed.open;
  });

  return {
    state: () => ({ state: stop?.state ?? (following ? "following" : "building"), halt: stop?.halt ?? null }),
    position: () => position,
    resume,
  };
});
