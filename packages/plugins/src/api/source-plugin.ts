/** Source plugins take part in the login to the source, watch what the mirror stores, and may acknowledge it. */

import type { Effect, Schema, Scope } from "effect";
import type { SourcePosition } from "./changes.ts";
import type { PluginError } from "./errors.ts";

/** A connection to the source, logged in and about to dump. */
export interface SourceLogin {
  readonly flavour: "mariadb" | "mysql";
  readonly version: string;
  /** Rows of text values; none for a statement without a result. */
  query(sql: string): Effect.Effect<ReadonlyArray<ReadonlyArray<string | null>>, PluginError>;
  /** Tells the relay that the plugin has opted in to semi-sync, so that every event will come with its header. */
  readonly expectSemisync: Effect.Effect<void>;
}

/** Whole transactions that the mirror now holds, as durably as the relay is configured to. */
export interface StoredBatch {
  readonly end: SourcePosition;
  /** The GTID position at `end`. */
  gtids(): string;
  readonly transactions: number;
  /** Whether the source waits to hear of any of them. */
  readonly ackRequested: boolean;
  /** Tells the source that all up to `end` is stored. Does nothing without semi-sync. */
  readonly acknowledge: Effect.Effect<void>;
  /** How many semi-sync replicas of the mirror have all up to `end`. */
  replicas(): number;
  /** Returns once `replicas()` is at least `count`. */
  awaitReplicas(count: number): Effect.Effect<void>;
}

/** Whether commits on the source wait for an acknowledgement. */
export interface SourceSemisync {
  /** `timed out`: it is on, but the source gave up waiting, and waits again only once a replica has caught up. */
  readonly state: "on" | "off" | "timed out";
  /** The source's name for the variable that turns it on. */
  readonly variable: string;
}

/** A plugin's part in one connection to the source. */
export interface SourceSession {
  /**
   * Runs before the dump is asked for, with all that the mirror already holds of this source's binlog. Asking for a
   * semi-sync dump acknowledges that much, so a plugin that holds acknowledgements back must wait here too.
   */
  readonly resuming?: (stored: Omit<StoredBatch, "acknowledge">) => Effect.Effect<void, PluginError>;
  /** Runs after each batch, in order. The next batch is not read until it returns: leave waiting to `background`. */
  readonly stored: (batch: StoredBatch) => Effect.Effect<void, PluginError>;
  /** Runs for as long as the connection. If it ends, in any way, so does the connection, which is then retried. */
  readonly background?: Effect.Effect<never, PluginError>;
  /** On a semi-sync connection, runs when the source starts or stops waiting for acknowledgements. */
  readonly semisyncChanged?: (semisync: SourceSemisync) => Effect.Effect<void, PluginError>;
}

export interface SourceHooks {
  /** Runs on each connection, in a scope that ends with it. A failure ends the connection, which is then retried. */
  connect(login: SourceLogin): Effect.Effect<SourceSession, PluginError, Scope.Scope>;
  /** How long a hook may wait on purpose. It is added to the time that the relay allows each hook. */
  readonly waitsMs?: number;
}

export interface SourceContext {
  /** Sets the plugin's line in the relay's status, and logs it if it changed. */
  report(state: string, level?: "info" | "warning"): Effect.Effect<void>;
}

export interface SourcePlugin<Options> {
  readonly kind: "source";
  readonly name: string;
  readonly options: Schema.Codec<Options, unknown>;
  make(options: Options, context: SourceContext): Effect.Effect<SourceHooks, PluginError, Scope.Scope>;
}

export const sourcePlugin = <Options>(plugin: Omit<SourcePlugin<Options>, "kind">): SourcePlugin<Options> => ({
  kind: "source",
  ...plugin,
});
