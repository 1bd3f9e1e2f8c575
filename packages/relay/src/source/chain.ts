/** The source plugins: built once, joined to each connection, and shown each stored batch. */

import type { ConfiguredSourcePlugin } from "@binrelay/plugins";
import { PluginError, type SourceLogin, type SourceSession, type StoredBatch } from "@binrelay/plugins/api";
import { frameAck } from "@binrelay/protocol/binlog";
import { Cause, Effect, type Scope } from "effect";
import type { Mark } from "../log/index.ts";
import type { Connection } from "../net/index.ts";
import type { SourceStatus } from "../status.ts";
import type { Downstream } from "./downstream.ts";
import { type SourceError, waiting } from "./errors.ts";
import type { Stored } from "./ingest.ts";
import type { Candidate } from "./inspect.ts";
import type { Meter } from "./meter.ts";

/** The chain's part in one connection. */
export interface ChainSession {
  readonly semisync: boolean;
  resuming(end: Mark): Effect.Effect<void, SourceError>;
  stored(stored: Stored): Effect.Effect<void, SourceError>;
}

export interface Chain {
  connect(candidate: Candidate): Effect.Effect<ChainSession, SourceError, Scope.Scope>;
  status(): SourceStatus["plugins"];
}

/** A plugin's defects count as its failures: they end the connection, not the relay. */
const blame = <A, R>(name: string, effect: () => Effect.Effect<A, PluginError, R>): Effect.Effect<A, SourceError, R> =>
  Effect.catchCause(Effect.suspend(effect), (cause) => {
    if (Cause.hasInterruptsOnly(cause)) return Effect.interrupt;
    const error = Cause.squash(cause);
    return Effect.fail(
      waiting(`source plugin ${name} failed: ${error instanceof Error ? error.message : String(error)}`),
    );
  });

/** A broken link is left for the reading side to report. */
const sendAck = (connection: Connection, { file, offset }: Mark): Effect.Effect<void> => {
  connection.restartFrames(0);
  return Effect.ignore(connection.writeBytes(frameAck({ file: file.name, offset })));
};

export const makeChain = Effect.fnUntraced(function* (
  plugins: ReadonlyArray<ConfiguredSourcePlugin>,
  downstream: Downstream,
  meter: Meter,
): Effect.fn.Return<Chain, SourceError, Scope.Scope> {
  const links = yield* Effect.forEach(plugins, ({ name, make }) => {
    const line = { name, state: "" };
    const report = (state: string, level?: "info" | "warning"): Effect.Effect<void> =>
      Effect.suspend(() => {
        if (state === line.state) return Effect.void;
        line.state = state;
        return (level === "warning" ? Effect.logWarning : Effect.logInfo)(`${name}: ${state}`);
      });
    return Effect.map(
      blame(name, () => make({ report })),
      (hooks) => ({ name, line, hooks }),
    );
  });

  const batchOf = (
    end: Mark,
    { transactions, ackRequested }: Pick<Stored, "transactions" | "ackRequested">,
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
      replicas: () => downstream.count(committed),
      awaitReplicas: (count) => downstream.await(committed, count),
    };
  };

  const connect = Effect.fnUntraced(function* ({
    client,
    flavour,
    profile,
  }: Candidate): Effect.fn.Return<ChainSession, SourceError, Scope.Scope> {
    let semisync = false;
    const login: SourceLogin = {
      flavour: flavour.name,
      version: profile.version,
      query: (sql) => Effect.mapError(client.query(sql), (cause) => new PluginError({ message: cause.message, cause })),
      expectSemisync: Effect.sync(() => {
        semisync = true;
      }),
    };
    const sessions = yield* Effect.forEach(links, ({ name, hooks }) =>
      Effect.map(
        blame(name, () => hooks.connect(login)),
        (session) => ({ name, session }),
      ),
    );
    /** Shows `batch` to each plugin in turn, from the nth. */
    const show = (hook: keyof SourceSession, batch: StoredBatch, nth = 0): Effect.Effect<void, SourceError> => {
      const link = sessions[nth];
      if (link === undefined) return Effect.void;
      const shown = blame(link.name, () => link.session[hook]?.(batch) ?? Effect.void);
      return nth + 1 < sessions.length ? Effect.flatMap(shown, () => show(hook, batch, nth + 1)) : shown;
    };
    const acknowledge = ({ end, receivedAt }: Stored): Effect.Effect<void> =>
      Effect.suspend(() => {
        if (!semisync) return Effect.void;
        meter.acknowledged(receivedAt);
        return sendAck(client.connection, end);
      });
    return {
      semisync,
      resuming: (end) => show("resuming", batchOf(end, { transactions: 0, ackRequested: true }, Effect.void)),
      stored: (stored) => show("stored", batchOf(stored.end, stored, acknowledge(stored))),
    };
  });

  return { connect, status: () => links.map(({ line }) => ({ ...line })) };
});
