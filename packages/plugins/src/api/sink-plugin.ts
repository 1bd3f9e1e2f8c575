/** Sink plugins take a stream's records, and store the stream's position together with them. */

import { Data, type Effect, Schema, type Scope } from "effect";
import type { PluginError } from "./errors.ts";

/** One change event in Debezium's format. */
export interface SinkRecord {
  readonly topic: string;
  /** JSON text. Null for a table without a primary key, and for a truncate. */
  readonly key: string | null;
  /** JSON text. Null in a tombstone. */
  readonly value: string | null;
  /** Where an update changed the key: the other key, under Debezium's name for it. */
  readonly headers?: Readonly<Record<string, string>> | undefined;
}

/** The sink will never take this record, which must be an object that `write` was given. The stream halts. */
export class Rejected extends Data.TaggedError("Rejected")<{
  readonly record: SinkRecord;
  /** It must not quote the record. */
  readonly message: string;
}> {}

/** Another relay has taken the stream over. This one halts, and does not take it back unasked. */
export class Fenced extends Data.TaggedError("Fenced")<{ readonly message: string }> {}

/** Its methods are called one at a time. After any failure its scope is closed, and a new one is made. */
export interface Sink {
  /** What the last successful `commit` was given, by any relay. Undefined for a new stream. */
  readonly position: string | undefined;
  /** The first part of each topic's name. The stream's name by default. */
  readonly topicPrefix?: string | undefined;
  /** The least time between commits. By default the stream commits whenever it has caught up. */
  readonly commitEveryMs?: number | undefined;
  /** Adds records, in order, to what the next `commit` covers. What is never committed is written again. */
  write(records: ReadonlyArray<SinkRecord>): Effect.Effect<void, PluginError | Rejected | Fenced>;
  /** Stores the position and all records since the last commit, of which there may be none: both, or neither. */
  commit(position: string): Effect.Effect<void, PluginError | Fenced>;
}

/** The Schema of a `topicPrefix` option. */
export const TopicPrefix: Schema.Codec<string> = Schema.String.check(
  Schema.isPattern(/^[\w.-]{1,100}$/, { expected: "up to 100 ASCII letters, digits, dots, _ and -" }),
);

export interface SinkContext {
  /** The stream's name. */
  readonly stream: string;
  /** What relative paths in the options start from: the configuration file's folder. */
  readonly directory: string;
  /** Names this relay's run of the stream. It stays the same when the sink is made again after a failure. */
  readonly owner: string;
  /** Whether `owner` has committed before. If so, and the last commit was another's, `make` should fail as `Fenced`. */
  readonly hasCommitted: boolean;
}

export interface SinkPlugin<Options> {
  readonly kind: "sink";
  readonly name: string;
  readonly options: Schema.Codec<Options, unknown>;
  /** Runs in the stream's worker thread. It should shut out any earlier writer before it reads the position. */
  make(options: Options, context: SinkContext): Effect.Effect<Sink, PluginError | Fenced, Scope.Scope>;
}

export const sinkPlugin = <Options>(plugin: Omit<SinkPlugin<Options>, "kind">): SinkPlugin<Options> => ({
  kind: "sink",
  ...plugin,
});
