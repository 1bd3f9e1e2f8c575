/** Keeps the mirror following a source: connects, streams, and after any failure says why and tries again. */

import { Cause, Effect, Exit, Fiber, Latch, Scope, Semaphore } from "effect";
import type { SourceEndpoint } from "../config/index.ts";
import type { Position } from "../log/index.ts";
import { formatAddress, type Row } from "../net/index.ts";
import type { SourceStatus } from "../status.ts";
import { supervise } from "../supervisor/index.ts";
import { type Acceptance, makeAcceptance } from "./accept.ts";
import { type Link, makeSourcePlugins } from "./chain.ts";
import { chooseSource } from "./choose.ts";
import { Downstream } from "./downstream.ts";
import { explain, type Failure, refused, type SourceError, waiting } from "./errors.ts";
import { follow, type SourceOptions } from "./follow.ts";
import { describeHazard, findUnreadable } from "./hazards.ts";
import type { Candidate } from "./inspect.ts";
import { Meter } from "./meter.ts";
import { describeCause, pluginFailed } from "./plugin-calls.ts";
import { makeSideConnection, type SideConnection } from "./side-connection.ts";
import { Warnings } from "./warnings.ts";
import { watchSource } from "./watch.ts";

/** Commits may be waiting for the relay, so even the longest pause is well under a semi-sync timeout. */
const BACK_OFF = { firstMs: 50, maxMs: 2000 };
/** How long storing a batch may take, beyond what the source and the plugins are allowed, before that counts as stuck. */
const STUCK_AFTER_MS = 60_000;

export interface Source {
  status(): SourceStatus;
  levelAt(): number;
  /** Returns once nothing more will be pulled or acknowledged. */
  readonly stop: Effect.Effect<void>;
  readonly start: Effect.Effect<void>;
  acknowledged(replicaServerId: number, position: Position): void;
  readonly accept: Acceptance["accept"];
  /** Runs one statement on the server that is being streamed from. Undefined if there is none, or on any failure. */
  ask(sql: string): Effect.Effect<ReadonlyArray<Row> | undefined>;
}

/** The connection that is streaming. */
interface Stream {
  readonly link: Link;
  readonly side: SideConnection;
  readonly tls: boolean;
  /** The server as last seen. */
  seen: Candidate;
}

type Idle = { readonly state: Exclude<SourceStatus["state"], "streaming">; readonly reason: string | null };

/** Returns a source that has not been started. */
export const makeSource = Effect.fnUntraced(function* (
  options: SourceOptions,
): Effect.fn.Return<Source, SourceError, Scope.Scope> {
  const { settings, directory, mirror } = options;
  const meter = new Meter();
  const downstream = new Downstream();
  const acceptance = makeAcceptance();
  const warnings = new Warnings();
  const plugins = yield* makeSourcePlugins(settings, downstream, meter);
  const services = yield* Effect.context<never>();

  let stream: Stream | undefined;
  /** What holds while there is no stream. */
  let idle: Idle = { state: "stopped", reason: null };
  let endpoint: SourceEndpoint | undefined;
  let lastFailure: SourceError | undefined;
  /** Only a source that has given nothing yet, or a fault, is examined: a mere reconnect must not wait for that. */
  let doubted = mirror.end() === undefined;

  const streamFrom = Effect.fnUntraced(function* (
    candidate: Candidate,
    link: Link,
  ): Effect.fn.Return<never, Failure, Scope.Scope> {
    const unreadable = doubted ? yield* findUnreadable(candidate.client, candidate.settings) : undefined;
    if (unreadable !== undefined) return yield* refused(candidate.endpoint, describeHazard(unreadable));
    const side = yield* makeSideConnection(candidate, settings.timeoutMs);
    const mine: Stream = { link, side, tls: candidate.client.connection.tls, seen: candidate };
    const streaming = Latch.makeUnsafe(false);
    const onStreaming = (_semisync: boolean, description: string): Effect.Effect<void> =>
      Effect.suspend(() => {
        stream = mine;
        warnings.areAbout(candidate.instance);
        return Effect.andThen(Effect.logInfo(`streaming from ${description}`), Effect.asVoid(streaming.open));
      });
    const onSeen = (seen: Candidate): void => {
      mine.seen = seen;
    };
    const exhausted = lastFailure?.exhausted === true;
    return yield* Effect.raceAllFirst([
      link.broken,
      Effect.andThen(streaming.await, watchSource({ ...options, candidate, side, link, meter, warnings, onSeen })),
      follow({ ...options, candidate, acceptance, chain: link, meter, exhausted, onStreaming }),
    ]);
  });

  const connect = Effect.fnUntraced(function* (link: Link): Effect.fn.Return<never, SourceError, Scope.Scope> {
    const blamed = (error: Failure): SourceError =>
      explain(endpoint ?? (settings.endpoints[0] as SourceEndpoint), error);
    yield* Effect.mapError(mirror.writer.rollback, blamed);
    const candidate = yield* chooseSource(settings, {
      current: directory.profile(),
      hint: endpoint,
      wasRefused: lastFailure?.state === "refused",
    });
    endpoint = candidate.endpoint;
    return yield* Effect.mapError(streamFrom(candidate, link), (error) => {
      doubted = error._tag !== "ConnectionError";
      return blamed(error);
    });
  });

  /** Says why it ended. It runs in a fiber of its own, which a plugin may interrupt. */
  const attempt = Effect.gen(function* () {
    const link = plugins.link();
    const exit = yield* Fiber.await(yield* Effect.forkChild(Effect.flip(Effect.scoped(connect(link)))));
    if (Exit.isSuccess(exit)) return exit.value;
    const plugin = link.calling();
    if (plugin !== undefined && Cause.hasInterruptsOnly(exit.cause)) return pluginFailed(plugin, "it was interrupted");
    return waiting(`unexpected failure, please report it: ${describeCause(exit.cause)}`);
  });

  const run = Effect.gen(function* () {
    for (let pauseMs = BACK_OFF.firstMs; ; pauseMs = Math.min(pauseMs * 2, BACK_OFF.maxMs)) {
      const [before, startedAt] = [mirror.end(), performance.now()];
      const failure = yield* attempt;
      const streamed = stream !== undefined;
      if (streamed && (mirror.end() !== before || performance.now() - startedAt > BACK_OFF.maxMs))
        pauseMs = BACK_OFF.firstMs;
      if (streamed || failure.message !== lastFailure?.message) {
        const level = failure.routine ? "Info" : failure.state === "waiting" ? "Warn" : "Error";
        yield* Effect.logWithLevel(level)(failure.message);
      }
      lastFailure = failure;
      stream = undefined;
      idle = { state: failure.state, reason: failure.message };
      // At once, so that the files hold whole transactions while the source is away.
      yield* Effect.ignore(mirror.writer.rollback);
      yield* Effect.sleep(pauseMs);
    }
  }).pipe(
    Effect.onExit(() => {
      stream = undefined;
      return Effect.ignore(mirror.writer.rollback);
    }),
  );

  const supervised = supervise("source", run, {
    progress: () => (stream === undefined ? undefined : meter.pulse),
    stuckAfterMs: STUCK_AFTER_MS + settings.timeoutMs + plugins.limitMs,
  });
  const parent = yield* Effect.scope;
  let running: Scope.Closeable | undefined;
  const switching = Semaphore.makeUnsafe(1);
  return {
    status: () => {
      const figures = meter.status();
      const shown = endpoint ?? (settings.endpoints.length === 1 ? settings.endpoints[0] : undefined);
      const profile = directory.profile();
      return {
        ...(stream === undefined ? idle : { state: "streaming", reason: null }),
        ...figures,
        tls: stream?.tls ?? false,
        semisync: stream?.link.semisync()?.state === "on",
        writable: stream?.seen.writable ?? null,
        clockOffsetSeconds: profile?.clockOffsetMs === undefined ? null : profile.clockOffsetMs / 1000,
        lagSeconds: stream === undefined ? null : figures.lagSeconds,
        address: shown ? formatAddress(shown.address) : null,
        user: shown?.user ?? null,
        version: profile?.version ?? null,
        serverId: profile?.serverId ?? null,
        plugins: plugins.status(),
        warnings: stream === undefined ? [] : warnings.all(),
      };
    },
    levelAt: () => meter.levelAt,
    start: Effect.gen(function* () {
      if (running !== undefined) return;
      idle = { state: "connecting", reason: null };
      lastFailure = undefined;
      running = yield* Scope.fork(parent);
      yield* supervised.pipe(Scope.provide(running), Effect.provideContext(services));
    }).pipe(switching.withPermit, Effect.uninterruptible),
    stop: Effect.gen(function* () {
      if (running === undefined) return;
      yield* Scope.close(running, Exit.void);
      running = undefined;
      idle = { state: "stopped", reason: "stopped by STOP SLAVE; START SLAVE resumes" };
      yield* Effect.logWarning("stopped pulling and acknowledging, by STOP SLAVE");
    }).pipe(switching.withPermit, Effect.uninterruptible),
    acknowledged: (serverId, position) => downstream.acknowledged(serverId, position),
    accept: acceptance.accept,
    ask: (sql) =>
      Effect.suspend(
        () =>
          stream?.side.use((client) => Effect.catchTag(client.query(sql), "ServerError", () => Effect.undefined)) ??
          Effect.undefined,
      ).pipe(Effect.orElseSucceed(() => undefined)),
  };
});
