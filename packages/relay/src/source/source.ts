/** Keeps the mirror following a source: connects, streams, and after any failure says why and tries again. */

import { Effect, FiberHandle, type Scope, Semaphore } from "effect";
import type { SourceEndpoint } from "../config/index.ts";
import type { Position } from "../log/index.ts";
import { formatAddress } from "../net/index.ts";
import type { SourceStatus } from "../status.ts";
import { makeChain } from "./chain.ts";
import { chooseSource } from "./choose.ts";
import { Downstream } from "./downstream.ts";
import { explain, type Failure, type SourceError, waiting } from "./errors.ts";
import { follow, type SourceOptions } from "./follow.ts";
import { Meter } from "./meter.ts";

/** Commits may be waiting for the relay, so even the longest pause is well under a semi-sync timeout. */
const BACK_OFF = { firstMs: 50, maxMs: 2000 };

export interface Source {
  status(): SourceStatus;
  levelAt(): number;
  /** Returns once nothing more will be pulled or acknowledged. */
  readonly stop: Effect.Effect<void>;
  readonly start: Effect.Effect<void>;
  acknowledged(replicaServerId: number, position: Position): void;
}

/** Returns a source that has not been started. */
export const makeSource = Effect.fnUntraced(function* (
  options: SourceOptions,
): Effect.fn.Return<Source, SourceError, Scope.Scope> {
  const { settings, directory, mirror } = options;
  const meter = new Meter();
  const downstream = new Downstream();
  const chain = yield* makeChain(settings.plugins, downstream, meter);
  const services = yield* Effect.context<never>();

  let condition: Pick<SourceStatus, "state" | "reason" | "tls" | "semisync"> = idle("stopped", null);
  let endpoint: SourceEndpoint | undefined;
  let lastFailure: SourceError | undefined;

  const attempt = Effect.gen(function* () {
    const blamed = (error: Failure): SourceError =>
      explain(endpoint ?? (settings.endpoints[0] as SourceEndpoint), error);
    yield* Effect.mapError(mirror.writer.rollback, blamed);
    const candidate = yield* chooseSource(settings, {
      current: directory.profile(),
      hint: endpoint,
      wasRefused: lastFailure?.state === "refused",
    });
    endpoint = candidate.endpoint;
    const onStreaming = (semisync: boolean, description: string): Effect.Effect<void> =>
      Effect.suspend(() => {
        condition = { state: "streaming", reason: null, tls: candidate.client.connection.tls, semisync };
        return Effect.logInfo(`streaming from ${description}`);
      });
    const exhausted = lastFailure?.exhausted === true;
    return yield* Effect.mapError(follow({ ...options, candidate, chain, meter, exhausted, onStreaming }), blamed);
  }).pipe(
    Effect.scoped,
    Effect.catchDefect((defect) => Effect.fail(waiting(`unexpected failure, please report it: ${String(defect)}`))),
    Effect.flip,
  );

  const run = Effect.gen(function* () {
    for (let pauseMs = BACK_OFF.firstMs; ; pauseMs = Math.min(pauseMs * 2, BACK_OFF.maxMs)) {
      const [before, startedAt] = [mirror.end(), performance.now()];
      const failure = yield* attempt;
      const streamed = condition.state === "streaming";
      if (streamed && (mirror.end() !== before || performance.now() - startedAt > BACK_OFF.maxMs))
        pauseMs = BACK_OFF.firstMs;
      if (streamed || failure.message !== lastFailure?.message) {
        yield* (failure.state === "waiting" ? Effect.logWarning : Effect.logError)(failure.message);
      }
      lastFailure = failure;
      condition = idle(failure.state, failure.message);
      // At once, so that the files hold whole transactions while the source is away.
      yield* Effect.ignore(mirror.writer.rollback);
      yield* Effect.sleep(pauseMs);
    }
  }).pipe(
    Effect.onInterrupt(() => Effect.ignore(mirror.writer.rollback)),
    Effect.provideContext(services),
  );

  const running = yield* FiberHandle.make<never, never>();
  const switching = Semaphore.makeUnsafe(1);
  return {
    status: () => {
      const figures = meter.status();
      const shown = endpoint ?? (settings.endpoints.length === 1 ? settings.endpoints[0] : undefined);
      return {
        ...condition,
        ...figures,
        lagSeconds: condition.state === "streaming" ? figures.lagSeconds : null,
        address: shown ? formatAddress(shown.address) : null,
        user: shown?.user ?? null,
        version: directory.profile()?.version ?? null,
        serverId: directory.profile()?.serverId ?? null,
        plugins: chain.status(),
      };
    },
    levelAt: () => meter.levelAt,
    start: Effect.suspend(() => {
      if (condition.state !== "stopped") return Effect.void;
      condition = idle("connecting", null);
      lastFailure = undefined;
      return Effect.asVoid(FiberHandle.run(running, run));
    }).pipe(switching.withPermit, Effect.uninterruptible),
    stop: Effect.gen(function* () {
      if (condition.state === "stopped") return;
      yield* FiberHandle.clear(running);
      condition = idle("stopped", "stopped by STOP SLAVE; START SLAVE resumes");
      yield* Effect.logWarning("stopped pulling and acknowledging, by STOP SLAVE");
    }).pipe(switching.withPermit, Effect.uninterruptible),
    acknowledged: (serverId, position) => downstream.acknowledged(serverId, position),
  };
});

function idle(
  state: SourceStatus["state"],
  reason: string | null,
): Pick<SourceStatus, "state" | "reason" | "tls" | "semisync"> {
  return { state, reason, tls: false, semisync: false };
}
