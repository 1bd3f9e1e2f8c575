/** The source plugins: built once, joined to each connection, and shown each stored batch. */

import {
  PluginError,
  type SourceHooks,
  type SourceLogin,
  type SourceSemisync,
  type SourceSession,
  type StoredBatch,
} from "@binrelay/plugins/api";
import { frameAck } from "@binrelay/protocol/binlog";
import { Deferred, Effect, Exit, Fiber, Latch, type Scope } from "effect";
import type { Mark } from "../log/index.ts";
import type { Connection } from "../net/index.ts";
import type { SourceStatus } from "../status.ts";
import type { SourceError } from "./errors.ts";
import type { StoredRead } from "./ingest.ts";
import type { Candidate } from "./inspect.ts";
import type { Meter } from "./meter.ts";
import type { SourceSettings } from "./options.ts";
import { asPluginFailure, describeCause, HookTimer, pluginFailed, type TimedPlugin, tooSlow } from "./plugin-calls.ts";
import type { ReplicaAcks } from "./replica-acks.ts";
import { semisyncSwitch } from "./semisync-state.ts";

/** The plugins, once they have joined a connection. */
interface PluginSession {
  readonly semisync: boolean;
  resuming(end: Mark): Effect.Effect<void, SourceError>;
  stored(stored: StoredRead): Effect.Effect<void, SourceError>;
}

/** The plugins during one attempt to stream. */
export interface AttemptPlugins {
  connect(candidate: Candidate): Effect.Effect<PluginSession, SourceError, Scope.Scope>;
  /** Fails when a hook overruns or a plugin's background work ends. It must run beside the connection. */
  readonly failure: Effect.Effect<never, SourceError>;
  /** The plugin whose hook has not returned. */
  calling(): string | undefined;
  /** Undefined unless a plugin has opted in to semi-sync. */
  semisync(): SourceSemisync | undefined;
  /** Passes on what the source's variables say about semi-sync. */
  reportSemisync(semisync: SourceSemisync): void;
  /** Until the next report, semi-sync counts as on while the source asks for acknowledgements. */
  inferSemisyncFromStream(): void;
}

interface SourcePlugins {
  forAttempt(): AttemptPlugins;
  status(): SourceStatus["plugins"];
  /** The longest that the plugins together may take over one batch. */
  readonly limitMs: number;
}

interface Joined {
  readonly plugin: TimedPlugin;
  readonly session: SourceSession;
}

/** A broken link is left for the reading side to report. */
const sendAck = (connection: Connection, { file, offset }: Mark): Effect.Effect<void> => {
  connection.restartFrames(0);
  return Effect.ignore(connection.writeBytes(frameAck({ file: file.name, offset })));
};

const batchOf = (
  replicaAcks: ReplicaAcks,
  { end, transactions, ackRequested }: Pick<StoredRead, "end" | "transactions" | "ackRequested">,
  acknowledge: Effect.Effect<void>,
): StoredBatch => {
  // Replicas acknowledge transactions, not the Rotate or Stop after them.
  const committed = { file: end.file, offset: end.committed };
  return {
    end: { file: end.file.name, offset: end.offset },
    gtids: () => end.gtids.position(),
    transactions,
    ackRequested,
    acknowledge,
    replicas: () => replicaAcks.count(committed),
    awaitReplicas: (count) => replicaAcks.await(committed, count),
  };
};

/** Fails however the work ends. It runs in a fiber of its own, which the plugin may interrupt. */
const runBackground = (name: string, work: Effect.Effect<unknown, PluginError>): Effect.Effect<never, SourceError> =>
  Effect.forkChild(work).pipe(
    Effect.flatMap(Fiber.await),
    Effect.flatMap((exit) =>
      pluginFailed(name, Exit.isSuccess(exit) ? "its background work returned" : describeCause(exit.cause)),
    ),
  );

const makeAttemptPlugins = (
  plugins: ReadonlyArray<TimedPlugin & { readonly hooks: SourceHooks }>,
  replicaAcks: ReplicaAcks,
  meter: Meter,
): AttemptPlugins => {
  const timer = new HookTimer();
  const joined = Deferred.makeUnsafe<ReadonlyArray<Joined>>();
  const semisyncChanged = Latch.makeUnsafe(false);
  let semisync: SourceSemisync | undefined;
  let isInferred = false;

  const setSemisync = (now: SourceSemisync): void => {
    semisync = now;
    semisyncChanged.openUnsafe();
  };

  /** A source that is catching the relay up asks for no acknowledgements either, so only a fresh commit counts. */
  const inferSemisync = ({ transactions, ackRequested }: StoredRead): void => {
    if (semisync === undefined || transactions === 0 || ackRequested === (semisync.state === "on")) return;
    if (ackRequested || meter.status().lagSeconds === 0)
      setSemisync({ ...semisync, state: ackRequested ? "on" : "off" });
  };

  const announceSemisync = Effect.fnUntraced(function* (
    sessions: ReadonlyArray<Joined>,
  ): Effect.fn.Return<void, SourceError> {
    yield* semisyncChanged.await;
    semisyncChanged.closeUnsafe();
    for (const { plugin, session } of sessions) {
      yield* Effect.timeoutOrElse(
        asPluginFailure(plugin.name, () => (semisync && session.semisyncChanged?.(semisync)) ?? Effect.void),
        { duration: plugin.limitMs, orElse: () => tooSlow(plugin, "semisyncChanged") },
      );
    }
  });

  const connect = Effect.fnUntraced(function* (
    candidate: Candidate,
  ): Effect.fn.Return<PluginSession, SourceError, Scope.Scope> {
    const { client, flavour, profile } = candidate;
    const login: SourceLogin = {
      flavour: flavour.name,
      version: profile.version,
      query: (sql) => Effect.mapError(client.query(sql), (cause) => new PluginError({ message: cause.message, cause })),
      expectSemisync: Effect.sync(() => {
        semisync = semisyncSwitch(candidate) ?? { variable: "rpl_semi_sync_master_enabled", state: "on" };
      }),
    };
    const sessions = yield* Effect.forEach(plugins, (plugin) =>
      Effect.map(
        timer.call(plugin, "connect", () => plugin.hooks.connect(login)),
        (session) => ({ plugin, session }),
      ),
    );
    yield* Deferred.succeed(joined, sessions);
    /** Shows `batch` to each plugin in turn, from the nth. */
    const show = (hook: "resuming" | "stored", batch: StoredBatch, nth = 0): Effect.Effect<void, SourceError> => {
      const next = sessions[nth];
      if (next === undefined) return Effect.void;
      const shown = timer.call(next.plugin, hook, () => next.session[hook]?.(batch) ?? Effect.void);
      return nth + 1 < sessions.length ? Effect.flatMap(shown, () => show(hook, batch, nth + 1)) : shown;
    };
    const acknowledge = ({ end, receivedAt }: StoredRead): Effect.Effect<void> =>
      Effect.suspend(() => {
        if (semisync === undefined) return Effect.void;
        meter.acknowledged(receivedAt);
        return sendAck(client.connection, end);
      });
    return {
      semisync: semisync !== undefined,
      resuming: (end) =>
        show("resuming", batchOf(replicaAcks, { end, transactions: 0, ackRequested: true }, Effect.void)),
      stored: (stored) => {
        if (isInferred) inferSemisync(stored);
        return show("stored", batchOf(replicaAcks, stored, acknowledge(stored)));
      },
    };
  });

  const background = Effect.flatMap(Deferred.await(joined), (sessions) =>
    Effect.raceAllFirst([
      Effect.forever(announceSemisync(sessions)),
      ...sessions.flatMap(({ plugin, session }) =>
        session?.background ? [runBackground(plugin.name, session.background)] : [],
      ),
    ]),
  );

  return {
    connect,
    failure: Effect.raceFirst(background, timer.overrun(Math.min(...plugins.map(({ limitMs }) => limitMs)))),
    calling: () => timer.current(),
    semisync: () => semisync,
    reportSemisync: (now) => {
      isInferred = false;
      if (semisync !== undefined && now.state !== semisync.state) setSemisync(now);
    },
    inferSemisyncFromStream: () => {
      isInferred = true;
    },
  };
};

export const makeSourcePlugins = Effect.fnUntraced(function* (
  settings: Pick<SourceSettings, "plugins" | "pluginTimeoutMs">,
  replicaAcks: ReplicaAcks,
  meter: Meter,
): Effect.fn.Return<SourcePlugins, SourceError, Scope.Scope> {
  const { pluginTimeoutMs } = settings;
  const plugins = yield* Effect.forEach(settings.plugins, ({ name, make }) => {
    const line = { name, state: "" };
    const report = (state: string, level?: "info" | "warning"): Effect.Effect<void> =>
      Effect.suspend(() => {
        if (state === line.state) return Effect.void;
        line.state = state;
        return (level === "warning" ? Effect.logWarning : Effect.logInfo)(`${name}: ${state}`);
      });
    return asPluginFailure(name, () => make({ report })).pipe(
      Effect.timeoutOrElse({
        duration: pluginTimeoutMs,
        orElse: () => tooSlow({ name, limitMs: pluginTimeoutMs }, "make"),
      }),
      Effect.map((hooks) => ({ name, line, hooks, limitMs: pluginTimeoutMs + (hooks.waitsMs ?? 0) })),
    );
  });
  return {
    forAttempt: () => makeAttemptPlugins(plugins, replicaAcks, meter),
    status: () => plugins.map(({ line }) => ({ ...line })),
    limitMs: plugins.reduce((sum, { limitMs }) => sum + limitMs, 0),
  };
});
