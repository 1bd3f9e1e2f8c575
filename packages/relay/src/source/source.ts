/** Keeps the mirror following a source: connects, streams, and after any failure says why and tries again. */

import { Cause, Clock, Context, Effect, Exit, Fiber, Latch, Layer, Scope, Semaphore } from "effect";
import type { Position } from "../log/index.ts";
import type { SourceEndpoint } from "../net/index.ts";
import { formatAddress, type Row } from "../net/index.ts";
import type { SourceStatus } from "../status.ts";
import { backOff, supervise } from "../supervisor/index.ts";
import { type Acceptance, makeAcceptance } from "./accept.ts";
import { chooseSource } from "./choose.ts";
import { explain, type FollowError, isUnproved, refused, type SourceError, waiting } from "./errors.ts";
import { follow } from "./follow.ts";
import { describeHazard, findUnreadable } from "./hazards.ts";
import type { Candidate } from "./inspect.ts";
import { askLevelAbove } from "./level-above.ts";
import { Meter } from "./meter.ts";
import type { SourceOptions } from "./options.ts";
import { describeCause, pluginFailed } from "./plugin-calls.ts";
import { type AttemptPlugins, makeSourcePlugins } from "./plugins.ts";
import { readGtids } from "./probe.ts";
import { ReplicaAcks } from "./replica-acks.ts";
import { makeReuseCheck, type ReuseCheck } from "./reused.ts";
import { makeSideConnection, type SideConnection } from "./side-connection.ts";
import { Warnings } from "./warnings.ts";
import { watchSource } from "./watch.ts";

/** Commits may be waiting for the relay, so even the longest pause is well under a semi-sync timeout. */
const BACK_OFF = { firstMs: 50, maxMs: 2000 };
/** How long storing a batch may take, beyond what the source and the plugins are allowed, before that counts as stuck. */
const STUCK_AFTER_MS = 60_000;

interface SourceService {
  status(): SourceStatus;
  /** The server that is being streamed from, if any. */
  endpoint(): SourceEndpoint | undefined;
  /** The mirror holds all that the source had at this time, on `performance.now()`'s clock. */
  levelAt(): number;
  /** Likewise of the database server above all relays, taking its last heartbeat on trust. It may ask the source. */
  readonly originLevelAt: Effect.Effect<number>;
  /** Returns once nothing more will be pulled or acknowledged. */
  readonly stop: Effect.Effect<void>;
  readonly start: Effect.Effect<void>;
  acknowledged(replicaServerId: number, position: Position): void;
  readonly accept: Acceptance["accept"];
  readonly mayBeReused: ReuseCheck["mayBeReused"];
  /** Runs one statement on the server that is being streamed from. Undefined if there is none, or on any failure. */
  ask(sql: string): Effect.Effect<ReadonlyArray<Row> | undefined>;
}

/** The connection that is streaming. */
interface OpenDump {
  readonly plugins: AttemptPlugins;
  readonly side: SideConnection;
  readonly tls: boolean;
  /** The server as last seen. */
  seen: Candidate;
}

type Idle = { readonly state: Exclude<SourceStatus["state"], "streaming">; readonly reason: string | null };

interface AttemptEnd {
  /** Whether it stored something, or streamed for longer than the longest pause. */
  readonly madeProgress: boolean;
}

const make = Effect.fnUntraced(function* (
  options: SourceOptions,
): Effect.fn.Return<SourceService, SourceError, Scope.Scope> {
  const { settings, directory, mirror } = options;
  const meter = new Meter();
  const replicaAcks = new ReplicaAcks();
  const acceptance = makeAcceptance();
  const reuse = makeReuseCheck(options);
  const warnings = new Warnings();
  const sourcePlugins = yield* makeSourcePlugins(settings, replicaAcks, meter);
  const services = yield* Effect.context<never>();

  let stream: OpenDump | undefined;
  /** What holds while there is no stream. */
  let idle: Idle = { state: "stopped", reason: null };
  let endpoint: SourceEndpoint | undefined;
  let lastFailure: SourceError | undefined;
  /** Examining a source can wait behind its commits, so it is done only for an empty mirror and after a fault. */
  let mustExamine = mirror.end() === undefined;

  const streamFrom = Effect.fnUntraced(function* (
    candidate: Candidate,
    plugins: AttemptPlugins,
  ): Effect.fn.Return<never, FollowError, Scope.Scope> {
    const unreadable = mustExamine ? yield* findUnreadable(candidate.client, candidate.settings) : undefined;
    if (unreadable !== undefined) return yield* refused(candidate.endpoint, describeHazard(unreadable));
    const prober = { candidate, maxEventBytes: options.maxEventBytes, timeoutMs: settings.timeoutMs };
    const gtidsAtLogin = candidate.isRelay
      ? undefined
      : yield* Effect.catchTag(
          readGtids(prober, candidate.flavour.stateVariable),
          "ServerError",
          () => Effect.undefined,
        );
    const side = yield* makeSideConnection(candidate, settings.timeoutMs);
    const mine: OpenDump = { plugins, side, tls: candidate.client.connection.tls, seen: candidate };
    const streaming = Latch.makeUnsafe(false);
    const onStreaming = (description: string): Effect.Effect<void> =>
      Effect.suspend(() => {
        stream = mine;
        warnings.setServer(candidate.instance);
        return Effect.andThen(Effect.logInfo(`streaming from ${description}`), Effect.asVoid(streaming.open));
      });
    const onSeen = (seen: Candidate): void => {
      mine.seen = seen;
    };
    const onProved = (): void => reuse.proved(candidate.isRelay ? { side, candidate } : undefined);
    const exhausted = lastFailure?.reason === "endOfBinlog";
    return yield* Effect.raceAllFirst([
      plugins.failure,
      Effect.andThen(
        streaming.await,
        watchSource({ ...options, candidate, gtidsAtLogin, side, plugins, meter, warnings, onSeen }),
      ),
      follow({ ...options, candidate, acceptance, plugins, meter, exhausted, onProved, onStreaming }),
    ]);
  });

  const connect = Effect.fnUntraced(function* (
    plugins: AttemptPlugins,
  ): Effect.fn.Return<never, SourceError, Scope.Scope> {
    const explained = (error: FollowError): SourceError =>
      explain(endpoint ?? (settings.endpoints[0] as SourceEndpoint), error);
    yield* Effect.mapError(mirror.writer.rollback, explained);
    const candidate = yield* chooseSource(settings, {
      current: directory.profile(),
      hint: endpoint,
      wasRefused: lastFailure?.state === "refused",
    });
    endpoint = candidate.endpoint;
    const failure = yield* Effect.flip(streamFrom(candidate, plugins));
    mustExamine = failure._tag !== "ConnectionError";
    if (isUnproved(failure)) yield* reuse.noteRefused(candidate);
    return yield* explained(failure);
  });

  /** Says why it ended. It runs in a fiber of its own, which a plugin may interrupt. */
  const attempt = Effect.gen(function* () {
    const plugins = sourcePlugins.forAttempt();
    const exit = yield* Fiber.await(yield* Effect.forkChild(Effect.flip(Effect.scoped(connect(plugins)))));
    if (Exit.isSuccess(exit)) return exit.value;
    const plugin = plugins.calling();
    if (plugin !== undefined && Cause.hasInterruptsOnly(exit.cause)) return pluginFailed(plugin, "it was interrupted");
    return waiting(`unexpected failure, please report it: ${describeCause(exit.cause)}`);
  });

  const attemptAndReport = Effect.gen(function* (): Effect.fn.Return<AttemptEnd> {
    const [before, startedAt] = [mirror.end(), yield* Clock.currentTimeMillis];
    const failure = yield* attempt;
    const streamed = stream !== undefined;
    const lastedMs = (yield* Clock.currentTimeMillis) - startedAt;
    if (streamed || failure.message !== lastFailure?.message) {
      const level = failure.reason === "endOfTimeline" ? "Info" : failure.state === "waiting" ? "Warn" : "Error";
      yield* Effect.logWithLevel(level)(failure.message);
    }
    if (streamed) yield* reuse.expectVerdict;
    else reuse.notFollowed(isUnproved(failure) ? endpoint : undefined);
    lastFailure = failure;
    stream = undefined;
    idle = { state: failure.state, reason: failure.message };
    // At once, so that the files hold whole transactions while the source is away.
    yield* Effect.ignore(mirror.writer.rollback);
    return { madeProgress: streamed && (mirror.end() !== before || lastedMs > BACK_OFF.maxMs) };
  });

  const run = attemptAndReport.pipe(
    Effect.repeat(backOff({ ...BACK_OFF, startsOver: ({ madeProgress }: AttemptEnd) => madeProgress })),
    Effect.onExit(() => {
      stream = undefined;
      return Effect.ignore(mirror.writer.rollback);
    }),
  );

  const ask = (sql: string): Effect.Effect<ReadonlyArray<Row> | undefined> =>
    Effect.suspend(
      () =>
        stream?.side.use((client) => Effect.catchTag(client.query(sql), "ServerError", () => Effect.undefined)) ??
        Effect.undefined,
    ).pipe(Effect.orElseSucceed(() => undefined));

  const originLevelAt = Effect.gen(function* (): Effect.fn.Return<number> {
    const end = mirror.end();
    // A relay of the first release cannot be asked, so its heartbeat must do.
    const canAsk = end !== undefined && directory.profile()?.variables.binrelay_origin_server_id !== undefined;
    const idleAt = canAsk ? yield* askLevelAbove(ask, mirror, end) : (meter.lastHeartbeatAt ?? 0);
    return Math.max(meter.levelAt, idleAt);
  });

  const supervised = supervise("source", run, {
    progress: () => (stream === undefined ? undefined : meter.pulse),
    stuckAfterMs: STUCK_AFTER_MS + settings.timeoutMs + sourcePlugins.limitMs,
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
        semisync: stream?.plugins.semisync()?.state === "on",
        writable: stream?.seen.writable ?? null,
        clockOffsetSeconds: profile?.clockOffsetMs === undefined ? null : profile.clockOffsetMs / 1000,
        lagSeconds: stream === undefined ? null : figures.lagSeconds,
        address: shown ? formatAddress(shown.address) : null,
        user: shown?.user ?? null,
        version: profile?.version ?? null,
        serverId: profile?.serverId ?? null,
        plugins: sourcePlugins.status(),
        warnings: stream === undefined ? [] : warnings.all(),
      };
    },
    endpoint: () => stream?.seen.endpoint,
    levelAt: () => meter.levelAt,
    originLevelAt,
    start: Effect.gen(function* () {
      if (running !== undefined) return;
      idle = { state: "connecting", reason: null };
      lastFailure = undefined;
      yield* reuse.expectVerdict;
      running = yield* Scope.fork(parent);
      yield* supervised.pipe(Scope.provide(running), Effect.provideContext(services));
    }).pipe(switching.withPermit, Effect.uninterruptible),
    stop: Effect.gen(function* () {
      if (running === undefined) return;
      yield* Scope.close(running, Exit.void);
      running = undefined;
      reuse.stopped();
      idle = { state: "stopped", reason: 'stopped by the operator; START SLAVE or "binrelay source start" resumes' };
      yield* Effect.logWarning('stopped pulling and acknowledging, by STOP SLAVE or "binrelay source stop"');
    }).pipe(switching.withPermit, Effect.uninterruptible),
    acknowledged: (serverId, position) => replicaAcks.acknowledged(serverId, position),
    accept: acceptance.accept,
    mayBeReused: reuse.mayBeReused,
    ask,
  };
});

/** The source side of a relay. It pulls nothing until `start` is run. */
export class Source extends Context.Service<Source, SourceService>()("binrelay/Source") {
  static readonly make: typeof make = make;
  static readonly layer = (options: SourceOptions): Layer.Layer<Source, SourceError> =>
    Layer.effect(Source, make(options));
}
