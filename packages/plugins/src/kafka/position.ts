/** The stream's position: the last committed record in the first partition of a compacted topic. */

import type { RecordsBatch } from "@platformatic/kafka";
import { Effect } from "effect";
import type { SinkRecord } from "../api/index.ts";
import { type Cluster, KafkaError, notYet, patiently, type TopicSettings } from "./cluster.ts";
import type { BrokerAddress } from "./options.ts";

interface StoredPosition {
  readonly position: string | undefined;
  readonly owner: string | undefined;
}

/** Small segments, because the one being written is never compacted. */
export const POSITION_TOPIC: TopicSettings = {
  numPartitions: 1,
  configs: [
    { name: "cleanup.policy", value: "compact" },
    { name: "segment.bytes", value: String(16 << 20) },
  ],
};

export const positionRecord = (topic: string, position: string, owner: string): SinkRecord => ({
  topic,
  key: '"position"',
  value: position,
  headers: { owner },
});

const Timestamp = { latest: -1n, earliest: -2n } as const;
const Isolation = { uncommitted: 0, committed: 1 } as const;
const CONSUMER = -1;
const COMMIT_MARKER = 1;
const FETCH_BYTES = 1 << 20;
const FIRST_WINDOW = 16n;

const positionIn = ({ records }: RecordsBatch): StoredPosition | undefined => {
  const record = records.at(-1);
  return record && { position: record.value?.toString(), owner: record.headers[0]?.[1]?.toString() };
};

/** `settled`: no transaction can still be open, so wait until the topic shows how the last one ended. */
export const readPosition = Effect.fnUntraced(function* (
  cluster: Cluster,
  topic: string,
  settled: boolean,
): Effect.fn.Return<StoredPosition | undefined, KafkaError> {
  const { client } = cluster;
  const leader = (yield* cluster.leaders(topic, POSITION_TOPIC))[0] as BrokerAddress;

  const offsetAt = (timestamp: bigint, isolation: number): Effect.Effect<bigint, KafkaError> => {
    const topics = [{ name: topic, partitions: [{ partitionIndex: 0, currentLeaderEpoch: -1, timestamp }] }];
    return cluster
      .ask(leader, (to) => client.listOffsetsV7.api.async(to, CONSUMER, isolation, topics))
      .pipe(Effect.map((answer) => answer.topics[0]?.partitions[0]?.offset ?? 0n));
  };

  const fetch = (fetchOffset: bigint): Effect.Effect<ReadonlyArray<RecordsBatch>, KafkaError> => {
    const partition = { partition: 0, currentLeaderEpoch: -1, lastFetchedEpoch: -1, partitionMaxBytes: FETCH_BYTES };
    const topics = [{ topicId: topic, partitions: [{ ...partition, fetchOffset }] }];
    return cluster
      .ask(leader, (to) => client.fetchV12.api.async(to, 0, 0, FETCH_BYTES, Isolation.committed, 0, -1, topics, [], ""))
      .pipe(Effect.map((answer) => answer.responses[0]?.partitions[0]?.records ?? []));
  };

  const lastCommitted = Effect.fnUntraced(function* (
    from: bigint,
    to: bigint,
  ): Effect.fn.Return<StoredPosition | undefined, KafkaError> {
    const open = new Map<bigint, StoredPosition | undefined>();
    let found: StoredPosition | undefined;
    for (let next = from; next < to; ) {
      const batches = yield* fetch(next);
      if (batches.length === 0) return yield* notYet(`topic ${topic} cannot be read to its end`);
      for (const batch of batches) {
        next = batch.firstOffset + BigInt(batch.lastOffsetDelta + 1);
        if (batch.attributes & client.IS_CONTROL) {
          // A marker's key is a version and then its type.
          if (batch.records[0]?.key?.readInt16BE(2) === COMMIT_MARKER) found = open.get(batch.producerId) ?? found;
          open.delete(batch.producerId);
        } else if (batch.attributes & client.IS_TRANSACTIONAL) open.set(batch.producerId, positionIn(batch));
        else found = positionIn(batch) ?? found;
      }
    }
    return found;
  });

  const start = yield* offsetAt(Timestamp.earliest, Isolation.committed);
  const end = yield* offsetAt(Timestamp.latest, Isolation.committed);
  if (settled && end < (yield* offsetAt(Timestamp.latest, Isolation.uncommitted))) {
    return yield* notYet(`a transaction is still open in topic ${topic}`);
  }
  for (let window = FIRST_WINDOW; ; window *= 16n) {
    const from = window < end - start ? end - window : start;
    const found = yield* lastCommitted(from, end);
    if (found !== undefined || from === 0n) return found;
    if (from > start) continue;
    const message = `topic ${topic} has lost its records; it needs cleanup.policy=compact. Delete it to start anew`;
    return yield* new KafkaError({ code: "CLIENT", message, passing: false });
  }
}, patiently);
