/** Keeps one stream going: retries after a failure, waits for the operator after a halt, and says how it is doing. */

import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { Cause, Duration, Effect, FiberSet, Latch, Schedule, type Scope } from "effect";
import type { FeedSettings } from "../feed/index.ts";
import { Disk, type Hold } from "../log/index.ts";
import type { StreamStatus } from "../status.ts";
import { backOff, supervise } from "../supervisor/index.ts";
import { type AttemptNotice, type AttemptTerms, attempt } from "./attempt.ts";
import { loadDecided, saveDecided, withDecision } from "./decisions.ts";
import type { Committed } from "./follower.ts";
import { makeHost, type StreamEnvironment, type StreamedLog } from "./host.ts";
import type { StreamSettings } from "./options.ts";
import { type Culprit, SNAPSHOT, type StopFields, StreamError, sameCulprit, stopFor } from "./stop.ts";
import { attemptInThread, isPortable } from "./thread.ts";

/** With none of these, the stream just tries again. */
export interface StreamOrder {
  readonly decision?: "drop" | "skip" | undefined;
  /** Where to go on from, in place of the sink's position. */
  readonly from?: string | undefined;
}

export interface Runner {
  status(): StreamStatus;
  resume(order: StreamOrder): Effect.Effect<void, StreamError>;
}

export interface RunnerOptions {
  readonly environment: StreamEnvironment;
  readonly settings: StreamSettings;
  readonly served: StreamedLog;
  /** On the stream's log. It holds every file until the sink has told its position. */
  readonly hold: Hold;
  /** As it is configured now. */
  feed(): FeedSettings | undefined;
}

const BACK_OFF = { firstMs: 250, maxMs: 5000 };

const decisionsAt = ({ culprit, subject }: StopFields): ReadonlyArray<"drop" | "skip"> => {
  if (sameCulprit(culprit, SNAPSHOT)) return subject === undefined ? [] : ["drop"];
  return culprit === undefined ? [] : ["drop", "skip"];
};

const describeStop = (name: string, stop: StopFields): string => {
  if (stop.reason === "failure") return `stream ${name} failed, and will retry: ${stop.message}`;
  const flags = decisionsAt(stop).map((decision) => `--${decision}`);
  const ways = flags.length > 0 ? `; go on with "binrelay stream resume ${name}" and ${flags.join(" or ")}` : "";
  return `stream ${name} halted${stop.culprit ? ` at ${stop.culprit.name}` : ""}: ${stop.message}${ways}`;
};

export const startRunner = Effect.fnUntraced(function* ({
  environment,
  settings: { sink, ...settings },
  served,
  hold,
  feed,
}: RunnerOptions): Effect.fn.Return<Runner, never, Scope.Scope> {
  const { name } = settings;
  const { log } = served;
  const disk = yield* Disk;
  const host = makeHost(environment, name, served, feed);
  const decisionsPath = join(environment.dataDir, "streams", name, "decisions.json");
  const thread = yield* environment.threads?.lease ?? Effect.undefined;
  const nextPause = yield* Schedule.toStep(backOff({ ...BACK_OFF, startsOver: (recovered: boolean) => recovered }));
  const resumed = Latch.makeUnsafe(false);
  const runFork = yield* FiberSet.makeRuntime();
  const owner = randomUUID();
  let decided = yield* loadDecided(decisionsPath);
  let suspect: Culprit | undefined;
  let restartFrom: string | undefined;
  let hasCommitted = false;
  let hasRecovered = false;
  let committed: Committed | undefined;
  let phase: "starting" | "snapshot" | "following" = "starting";
  let stop: StopFields | undefined;
  let [records, snapshotRecords] = [0, 0];

  const show = (next: StopFields): void => {
    const line = describeStop(name, next);
    if (stop === undefined || line !== describeStop(name, stop)) runFork(Effect.logError(line));
    stop = next;
  };

  const notify = (notice: AttemptNotice): void => {
    // The operator's order is ending this attempt.
    if (resumed.isOpen()) return;
    if (notice.kind === "failing") {
      show({ reason: "failure", message: notice.message });
      return;
    }
    if (notice.kind === "snapshot") {
      [phase, snapshotRecords] = ["snapshot", notice.records];
      if (notice.records > 0) stop = undefined;
      return;
    }
    // Each attempt commits where it starts, which does not show that what stopped the last one is gone.
    if (stop && (notice.records > 0 || notice.isLevel)) [stop, hasRecovered] = [undefined, true];
    [committed, phase, hasCommitted, restartFrom, snapshotRecords] = [notice, "following", true, undefined, 0];
    records += notice.records;
    hold.moveTo(notice.keepFrom);
  };

  const run = Effect.suspend((): Effect.Effect<void, unknown> => {
    const terms: AttemptTerms = { ...settings, owner, hasCommitted, decided, suspect, restartFrom };
    const parts = { log, host, sink, chain: settings.snapshot ? feed() : undefined, notify };
    const running: Effect.Effect<void, unknown> =
      thread && isPortable(parts) ? attemptInThread(thread, terms, parts) : attempt(terms, parts);
    resumed.closeUnsafe();
    // A stream that is retrying can get an order in the middle of an attempt.
    return Effect.raceFirst(running, resumed.await);
  });

  const recover = Effect.fnUntraced(function* (next: StopFields): Effect.fn.Return<void> {
    if (resumed.isOpen()) return;
    const { culprit } = next;
    if (culprit && !sameCulprit(culprit, SNAPSHOT) && !sameCulprit(culprit, suspect)) {
      suspect = culprit;
      return;
    }
    show(next);
    // The other relay keeps what the stream needs.
    if (next.reason === "fenced") hold.moveTo(Infinity);
    if (next.reason !== "failure") return yield* resumed.await;
    const [, pause] = yield* Effect.orElseSucceed(nextPause(0, hasRecovered), () => [0, Duration.zero] as const);
    hasRecovered = false;
    yield* Effect.timeoutOption(resumed.await, pause);
  });

  yield* supervise(
    `stream ${name}`,
    Effect.forever(Effect.catchCause(run, (cause) => recover(stopFor(Cause.squash(cause))))),
  );

  const resume = Effect.fnUntraced(function* ({ decision, from }: StreamOrder): Effect.fn.Return<void, StreamError> {
    const at = stop;
    if (!at) return yield* new StreamError({ message: `stream ${name} has not halted` });
    if (decision !== undefined) {
      if (!at.culprit || !decisionsAt(at).includes(decision)) {
        return yield* new StreamError({ message: `--${decision} is not possible for stream ${name}: ${at.message}` });
      }
      const next = withDecision(decided, at.culprit, decision === "drop" ? at.subject : undefined);
      yield* saveDecided(decisionsPath, next).pipe(
        Effect.provideService(Disk, disk),
        Effect.mapError(({ message }) => new StreamError({ message })),
      );
      decided = next;
      yield* Effect.logWarning(`stream ${name}: the operator chose --${decision} at ${at.culprit.name}`);
    }
    if (from !== undefined) yield* Effect.logWarning(`stream ${name}: the operator chose to go on from ${from}`);
    const startsOver = at.reason === "fenced" || at.reason === "forgotten";
    if (startsOver) hasCommitted = false;
    if (startsOver || from !== undefined) hold.moveTo(0);
    [stop, restartFrom, phase] = [undefined, from, "starting"];
    resumed.openUnsafe();
  });

  const status = (): StreamStatus => {
    const file = committed && log.file(committed.fileNumber);
    const position = committed && file && { file, offset: committed.offset };
    const behindBytes = log.bytesAfter(position);
    const newest = log.end()?.timestamp ?? 0;
    return {
      name,
      feed: settings.feed ?? null,
      sink: sink.name,
      state: stop === undefined ? phase : stop.reason === "failure" ? "retrying" : "halted",
      position: position ? { file: position.file.name, offset: position.offset } : null,
      gtids: committed?.gtids ?? "",
      records,
      snapshotRecords,
      behindBytes,
      lagSeconds: behindBytes === 0 ? 0 : Math.max(0, newest - (committed?.timestamp || newest)),
      halt: stop
        ? {
            reason: stop.message,
            transaction: stop.culprit?.name ?? null,
            statement: stop.statement ?? null,
            decisions: decisionsAt(stop),
          }
        : null,
    };
  };

  return { status, resume };
});
