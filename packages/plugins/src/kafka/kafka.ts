/** The `kafka` sink: each commit is one Kafka transaction, which holds the records and the stream's position. */

import { Clock, Effect } from "effect";
import { Fenced, PluginError, Rejected, type SinkPlugin, type SinkRecord, sinkPlugin } from "../api/index.ts";
import { type KafkaError, openCluster } from "./cluster.ts";
import { DEFAULT_TRANSACTION_TIMEOUT_MS, KafkaOptions } from "./options.ts";
import { POSITION_TOPIC, positionRecord, readPosition } from "./position.ts";
import { openProducer } from "./producer.ts";

const FENCED = ["PRODUCER_FENCED", "INVALID_PRODUCER_EPOCH"];

const failure = ({ message }: KafkaError | Rejected): PluginError => new PluginError({ message });

export const kafka: SinkPlugin<KafkaOptions> = sinkPlugin({
  name: "kafka",
  options: KafkaOptions,
  make: Effect.fnUntraced(
    function* (options, { stream, directory, owner, hasCommitted }) {
      const topicPrefix = options.topicPrefix ?? stream;
      const transactionalId = `binrelay.${topicPrefix}.${stream}`;
      const positions = `${transactionalId}.position`;
      const timeoutMs = options.transactionTimeout ?? DEFAULT_TRANSACTION_TIMEOUT_MS;
      const fenced = new Fenced({ message: `another relay now writes as ${transactionalId}` });

      const cluster = yield* openCluster(options, directory);
      if (hasCommitted) {
        const last = yield* readPosition(cluster, positions, false);
        if (last?.owner !== undefined && last.owner !== owner) return yield* fenced;
      }
      const tables = { numPartitions: options.partitions ?? -1, configs: [] };
      const producer = yield* openProducer(cluster, {
        transactionalId,
        timeoutMs,
        compression: options.compression ?? "none",
        unpartitioned: positions,
        settingsOf: (topic) => (topic === positions ? POSITION_TOPIC : tables),
      });
      const stored = yield* readPosition(cluster, positions, true);

      // Until a successor has committed, the relay before it knows of none, and after any failure signs in again.
      let isTakingOver = !hasCommitted && stored?.owner !== undefined;
      let openedAt: number | undefined;
      // A broker that times a transaction out fences its producer in the same way as a successor does.
      const explain = (error: KafkaError): Effect.Effect<never, PluginError | Fenced> =>
        Effect.flatMap(Clock.currentTimeMillis, (now): Effect.Effect<never, PluginError | Fenced> => {
          if (!FENCED.includes(error.code)) return Effect.fail(failure(error));
          if (isTakingOver) return Effect.fail(new PluginError({ message: `${fenced.message}; taking over again` }));
          if (now - (openedAt ?? now) < timeoutMs) return Effect.fail(fenced);
          const advice = "raise transactionTimeout, and the brokers' transaction.max.timeout.ms";
          return Effect.fail(new PluginError({ message: `a transaction took over ${timeoutMs} ms; ${advice}` }));
        });
      const write = (records: ReadonlyArray<SinkRecord>): Effect.Effect<void, PluginError | Fenced | Rejected> =>
        Effect.flatMap(Clock.currentTimeMillis, (now) => {
          openedAt ??= now;
          return Effect.catchTag(producer.send(records), "KafkaError", explain);
        });

      return {
        position: stored?.position,
        topicPrefix,
        commitEveryMs: options.commitEvery,
        write,
        commit: (position: string) =>
          write([positionRecord(positions, position, owner)]).pipe(
            Effect.mapError((error) => (error instanceof Rejected ? failure(error) : error)),
            Effect.andThen(Effect.catch(producer.commit, explain)),
            Effect.andThen(
              Effect.sync(() => {
                openedAt = undefined;
                isTakingOver = false;
              }),
            ),
          ),
      };
    },
    Effect.mapError((error) => (error instanceof Fenced ? error : failure(error))),
  ),
});
