/** Acknowledges to the source what the mirror has stored, and optionally only once replicas have it too. */

import { Duration, Effect, Option, Queue, Schema, type Scope } from "effect";
import {
  type PluginError,
  type SourceContext,
  type SourceLogin,
  type SourcePlugin,
  type SourceSemisync,
  type SourceSession,
  type StoredBatch,
  sourcePlugin,
  Timeout,
} from "../api/index.ts";

const Options = Schema.Struct({
  replicas: Schema.optionalKey(
    Schema.Int.check(Schema.isGreaterThanOrEqualTo(0)).annotate({
      description: "How many semi-sync replicas of the mirror must have a transaction before it is acknowledged",
    }),
  ),
  timeout: Schema.optionalKey(
    Timeout.annotate({ description: "How long to wait for them before acknowledging alone; 5s by default" }),
  ),
});
type Options = typeof Options.Type;

/** Half the servers' own default, so that the relay falls back to its own disk before the source falls back to nothing. */
const DEFAULT_TIMEOUT_MS = 5000;

/** Batches that wait for replicas. When it is full the relay stops reading, which the timeout bounds. */
const MAX_HELD = 65_536;

const SWITCHES = ["rpl_semi_sync_source_enabled", "rpl_semi_sync_master_enabled"];

const describeIdle = ({ state, variable }: SourceSemisync): string =>
  state === "off"
    ? `the source offers no semi-sync while ${variable} is OFF, so commits do not wait for the relay; set it to ON`
    : "the source's semi-sync has timed out, so commits do not wait for the relay until it has caught up";

/** The plugin's line in the status: what it does, unless the source makes that pointless. */
interface StatusLine extends SourceContext {
  /** Undefined while commits wait for the relay. */
  setProblem(problem: string | undefined): Effect.Effect<void>;
}

const makeStatusLine = ({ report }: SourceContext, atLogin: string | undefined): StatusLine => {
  let problem = atLogin;
  let doing: Parameters<SourceContext["report"]> = [""];
  const show = Effect.suspend(() => (problem === undefined ? report(...doing) : report(problem, "warning")));
  return {
    report: (...line) =>
      Effect.suspend(() => {
        doing = line;
        return show;
      }),
    setProblem: (now) =>
      Effect.suspend(() => {
        problem = now;
        return show;
      }),
  };
};

/** Opts in if the source knows semi-sync at all: a switch that is off now may be turned on while the dump runs. */
const optIn = Effect.fnUntraced(function* (login: SourceLogin): Effect.fn.Return<string | undefined, PluginError> {
  const rows = yield* login.query(`SHOW GLOBAL VARIABLES WHERE Variable_name IN ('${SWITCHES.join("','")}')`);
  if (rows.length === 0)
    return "the source offers no semi-sync, so commits do not wait for the relay; install its semi-sync plugin";
  yield* login.query("SET @rpl_semi_sync_slave = 1, @rpl_semi_sync_replica = 1");
  yield* login.expectSemisync;
  if (rows.some(([, value]) => value === "ON")) return undefined;
  return describeIdle({ state: "off", variable: String(rows[0]?.[0]) });
});

/** Holds each acknowledgement for the replicas. After a timeout it holds none, until they have caught up. */
const holdForReplicas = Effect.fnUntraced(function* (
  replicas: number,
  timeoutMs: number,
  { report }: SourceContext,
): Effect.fn.Return<SourceSession> {
  const wanted = `${replicas} semi-sync replica${replicas === 1 ? "" : "s"}`;
  const holding = report(`acknowledging what the relay and ${wanted} have stored`);
  const held = yield* Queue.bounded<{ readonly batch: StoredBatch; readonly deadline: number }>(MAX_HELD);
  type Stored = Omit<StoredBatch, "acknowledge">;
  /** While fallen back: the last batch acknowledged alone. */
  let alone: Stored | undefined;

  const awaitReplicas = Effect.fnUntraced(function* (batch: Stored, deadline: number): Effect.fn.Return<void> {
    if (alone !== undefined && alone.replicas() >= replicas) {
      alone = undefined;
      yield* holding;
    }
    if (alone === undefined && batch.replicas() < replicas) {
      const left = Duration.millis(Math.max(0, deadline - performance.now()));
      if (Option.isNone(yield* Effect.timeoutOption(batch.awaitReplicas(replicas), left))) {
        alone = batch;
        const missing = `only ${batch.replicas()} of ${wanted} answered within ${timeoutMs} ms`;
        yield* report(`fell back to acknowledging what the relay alone has stored: ${missing}`, "warning");
      }
    } else if (alone !== undefined) {
      alone = batch;
    }
  });

  yield* holding;
  return {
    background: Effect.forever(
      Effect.flatMap(Queue.take(held), ({ batch, deadline }) =>
        Effect.andThen(awaitReplicas(batch, deadline), batch.acknowledge),
      ),
    ),
    resuming: (stored) => awaitReplicas(stored, performance.now() + timeoutMs),
    stored: (batch) =>
      batch.ackRequested
        ? Effect.asVoid(Queue.offer(held, { batch, deadline: performance.now() + timeoutMs }))
        : Effect.void,
  };
});

export const semisync: SourcePlugin<Options> = sourcePlugin({
  name: "semisync",
  options: Options,
  make: ({ replicas = 0, timeout = DEFAULT_TIMEOUT_MS }, context) =>
    Effect.succeed({
      waitsMs: replicas > 0 ? timeout : 0,
      connect: Effect.fnUntraced(function* (
        login: SourceLogin,
      ): Effect.fn.Return<SourceSession, PluginError, Scope.Scope> {
        const line = makeStatusLine(context, yield* optIn(login));
        const session: SourceSession =
          replicas > 0
            ? yield* holdForReplicas(replicas, timeout, line)
            : { stored: (batch) => (batch.ackRequested ? batch.acknowledge : Effect.void) };
        if (replicas === 0) yield* line.report("acknowledging what the relay has stored");
        return {
          ...session,
          semisyncChanged: (now) => line.setProblem(now.state === "on" ? undefined : describeIdle(now)),
        };
      }),
    }),
});
