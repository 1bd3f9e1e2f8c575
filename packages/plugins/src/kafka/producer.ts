/** A transactional producer. Signing in aborts what an earlier producer with its id left open, and fences that one. */

import { Effect, Result, type Scope } from "effect";
import { Rejected, type SinkRecord } from "../api/index.ts";
import {
  type Cluster,
  type KafkaError,
  patiently,
  REQUEST_TIMEOUT_MS,
  type Request,
  type TopicSettings,
} from "./cluster.ts";
import type { BrokerAddress } from "./options.ts";
import { BatchEncoder, type BatchHead } from "./record-batch.ts";

interface ProducerOptions {
  readonly transactionalId: string;
  readonly timeoutMs: number;
  readonly compression: BatchHead["compression"];
  /** The topic whose records all go to its first partition, however many it was created with. */
  readonly unpartitioned: string;
  settingsOf(topic: string): TopicSettings;
}

export interface Producer {
  /** Opens a transaction if none is open. Returns once all replicas that are in sync have the records. */
  send(records: ReadonlyArray<SinkRecord>): Effect.Effect<void, KafkaError | Rejected>;
  readonly commit: Effect.Effect<void, KafkaError>;
}

interface Partition {
  readonly topic: string;
  readonly index: number;
  leader: BrokerAddress;
  sequence: number;
  /** Halved whenever the topic refuses a batch of several records as too large. */
  batchBytes: number;
}

interface Batch {
  readonly partition: Partition;
  readonly bytes: Buffer;
  readonly count: number;
}

/** Below the 1 MiB that a broker takes by default. */
const BATCH_BYTES = 1_000_000;
/** By default a broker hangs up on a request of more than this, and does not say why. */
const MAX_REQUEST_BYTES = 100 << 20;
const SEQUENCE_LIMIT = 2 ** 31;
const ALL_REPLICAS = -1;
const TRANSACTION_COORDINATOR = 1;
const ABORT_TIMEOUT_MS = 2000;
const TOO_LARGE = ["MESSAGE_TOO_LARGE", "RECORD_LIST_TOO_LARGE"];
/** As for a record without a key in a compacted topic, and a topic whose name Kafka does not allow. */
const NEVER_TAKEN = [...TOO_LARGE, "INVALID_RECORD", "INVALID_TOPIC_EXCEPTION"];

export const openProducer = Effect.fnUntraced(function* (
  cluster: Cluster,
  { transactionalId, timeoutMs, compression, unpartitioned, settingsOf }: ProducerOptions,
): Effect.fn.Return<Producer, KafkaError, Scope.Scope> {
  const { client } = cluster;
  const encoder = new BatchEncoder(client, BATCH_BYTES);
  const topics = new Map<string, ReadonlyArray<Partition>>();
  const inTransaction = new Set<Partition>();

  let coordinator: BrokerAddress | undefined;
  const findCoordinator = cluster
    .askAny((to) => client.findCoordinatorV4.api.async(to, TRANSACTION_COORDINATOR, [transactionalId]))
    .pipe(Effect.map(({ coordinators }) => coordinators[0] as BrokerAddress));
  const askCoordinator = <A>(request: Request<A>): Effect.Effect<A, KafkaError> =>
    Effect.gen(function* () {
      coordinator ??= yield* findCoordinator;
      const answer = yield* Effect.result(cluster.ask(coordinator, request));
      if (Result.isFailure(answer) && answer.failure.code !== "CONCURRENT_TRANSACTIONS") coordinator = undefined;
      return yield* Effect.fromResult(answer);
    }).pipe(patiently);

  const { producerId, producerEpoch } = yield* askCoordinator((to) =>
    client.initProducerIdV4.api.async(to, transactionalId, timeoutMs, -1n, -1),
  );

  const end = (commits: boolean): Effect.Effect<void, KafkaError> =>
    askCoordinator((to) => client.endTxnV3.api.async(to, transactionalId, producerId, producerEpoch, commits)).pipe(
      Effect.map(() => inTransaction.clear()),
    );
  // An open transaction holds consumers back until it times out, or the next producer signs in.
  yield* Effect.addFinalizer(() =>
    inTransaction.size === 0
      ? Effect.void
      : end(false).pipe(Effect.interruptible, Effect.timeout(ABORT_TIMEOUT_MS), Effect.ignore),
  );

  const partitionsOf = (record: SinkRecord): Effect.Effect<ReadonlyArray<Partition>, KafkaError | Rejected> => {
    const { topic } = record;
    return patiently(cluster.leaders(topic, settingsOf(topic))).pipe(
      Effect.map((leaders) => {
        const used = topic === unpartitioned ? leaders.slice(0, 1) : leaders;
        const made = used.map((leader, index) => ({ topic, index, leader, sequence: 0, batchBytes: BATCH_BYTES }));
        topics.set(topic, made);
        return made;
      }),
      Effect.mapError((error) =>
        NEVER_TAKEN.includes(error.code) ? new Rejected({ record, message: error.message }) : error,
      ),
    );
  };

  /** As Kafka's own producer chooses. Records without a key all go to the first, where they stay in order. */
  const choose = (partitions: ReadonlyArray<Partition>, key: string | null): Partition => {
    const hash = key === null || partitions.length === 1 ? 0 : client.murmur2(Buffer.from(key), false) & 0x7fffffff;
    return partitions[hash % partitions.length] as Partition;
  };

  const enlist = (partitions: ReadonlyArray<Partition>): Effect.Effect<void, KafkaError> => {
    const added = new Map<string, Array<number>>();
    for (const partition of partitions) {
      if (inTransaction.has(partition)) continue;
      inTransaction.add(partition);
      added.set(partition.topic, [...(added.get(partition.topic) ?? []), partition.index]);
    }
    if (added.size === 0) return Effect.void;
    const listed = [...added].map(([name, indexes]) => ({ name, partitions: indexes }));
    const request = { transactionalId, producerId, producerEpoch, verifyOnly: false, topics: listed };
    return Effect.asVoid(askCoordinator((to) => client.addPartitionsToTxnV3.api.async(to, [request])));
  };

  const produceApi = client.createAPI<[ReadonlyArray<Batch>], unknown>(
    client.produceV9.api.key,
    client.produceV9.api.version,
    (batches: Array<Batch>) =>
      client.Writer.create()
        .appendString(transactionalId)
        .appendInt16(ALL_REPLICAS)
        .appendInt32(REQUEST_TIMEOUT_MS)
        .appendArray([...new Set(batches.map(({ partition }) => partition.topic))], (writer, topic) => {
          const own = batches.filter(({ partition }) => partition.topic === topic);
          writer.appendString(topic).appendArray(own, (inner, { partition, bytes }) => {
            inner.appendInt32(partition.index).appendBytes(bytes);
          });
        })
        .appendTaggedFields(),
    client.produceV9.parseResponse,
  );

  const encode = (partition: Partition, records: ReadonlyArray<SinkRecord>, first: number): Batch => {
    const head = { producerId, producerEpoch, firstSequence: partition.sequence, compression };
    return { partition, ...encoder.encode(records, first, partition.batchBytes, head) };
  };

  const markStored = ({ partition, count }: Batch): void => {
    partition.sequence = (partition.sequence + count) % SEQUENCE_LIMIT;
  };

  /** A broker knows a batch that it has already by its sequence numbers, so sending one again is safe. */
  const sendAlone = (batch: Batch): Effect.Effect<unknown, KafkaError> => {
    const { partition } = batch;
    const findLeader = Effect.map(cluster.leaders(partition.topic, settingsOf(partition.topic)), (leaders) => {
      partition.leader = leaders[partition.index] ?? partition.leader;
    });
    return Effect.suspend(() => cluster.ask(partition.leader, (to) => produceApi.async(to, [batch]))).pipe(
      Effect.tapError(({ passing }) => (passing ? Effect.ignore(findLeader) : Effect.void)),
      patiently,
    );
  };

  const sendAll = Effect.fnUntraced(function* (
    partition: Partition,
    records: ReadonlyArray<SinkRecord>,
  ): Effect.fn.Return<void, KafkaError | Rejected> {
    for (let first = 0; first < records.length; ) {
      const batch = encode(partition, records, first);
      const record = records[first] as SinkRecord;
      const reject = (why: string): Rejected =>
        new Rejected({ record, message: `Kafka does not take a record of ${batch.bytes.length} bytes: ${why}` });
      if (batch.bytes.length > MAX_REQUEST_BYTES) return yield* reject("it is over the limit of 100 MiB");
      const sent = yield* Effect.result(sendAlone(batch));
      if (Result.isSuccess(sent)) {
        markStored(batch);
        first += batch.count;
      } else if (!NEVER_TAKEN.includes(sent.failure.code)) return yield* sent.failure;
      else if (batch.count > 1) partition.batchBytes = Math.floor(partition.batchBytes / 2);
      else if (TOO_LARGE.includes(sent.failure.code)) return yield* reject("raise the topic's max.message.bytes");
      else return yield* reject(sent.failure.message);
    }
  });

  /** One request to each leader, for the partitions whose records fit in one batch. Those that are stored leave `queues`. */
  const sendTogether = Effect.fnUntraced(function* (
    queues: Map<Partition, ReadonlyArray<SinkRecord>>,
  ): Effect.fn.Return<void> {
    const byLeader = new Map<string, Array<Batch>>();
    for (const [partition, records] of queues) {
      const batch = encode(partition, records, 0);
      if (batch.count < records.length || batch.bytes.length > BATCH_BYTES) continue;
      const leader = `${partition.leader.host}:${partition.leader.port}`;
      byLeader.set(leader, [...(byLeader.get(leader) ?? []), { ...batch, bytes: Buffer.from(batch.bytes) }]);
    }
    const send = (batches: Array<Batch>): Effect.Effect<void> =>
      cluster
        .ask((batches[0] as Batch).partition.leader, (to) => produceApi.async(to, batches))
        .pipe(
          Effect.andThen(
            Effect.sync(() => {
              for (const batch of batches) {
                markStored(batch);
                queues.delete(batch.partition);
              }
            }),
          ),
          // Each is then sent alone, with the same sequence numbers, to learn which is at fault.
          Effect.ignore,
        );
    yield* Effect.forEach(byLeader.values(), send, { concurrency: "unbounded", discard: true });
  });

  return {
    send: Effect.fnUntraced(function* (records): Effect.fn.Return<void, KafkaError | Rejected> {
      const queues = new Map<Partition, Array<SinkRecord>>();
      for (const record of records) {
        const partition = choose(topics.get(record.topic) ?? (yield* partitionsOf(record)), record.key);
        if (queues.get(partition)?.push(record) === undefined) queues.set(partition, [record]);
      }
      yield* enlist([...queues.keys()]);
      if (queues.size > 1) yield* sendTogether(queues);
      for (const [partition, queued] of queues) yield* sendAll(partition, queued);
    }),
    commit: end(true),
  };
});
