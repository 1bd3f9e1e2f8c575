/** A stream beside Debezium's embedded engine: one backlog from one primary, into one broker. */

import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Connection, createTopicsV7, fetchV12, IS_CONTROL, listOffsetsV7 } from "@platformatic/kafka";
import {
  CHECKOUT,
  eventually,
  HOST,
  type Server,
  startDebezium,
  startKafka,
  startRelay,
  startServer,
  sysbench,
  tempDir,
} from "../harness/index.ts";
import { inTurn, KIND, peakMegabytes, percentile, QUICK, ROUNDS, report, SERVER, scoped } from "./stage.ts";

const TRANSACTIONS = QUICK ? 60_000 : 200_000;
/** `oltp_write_only` updates two rows, deletes one and inserts one. */
const ROWS = 4 * TRANSACTIONS;
const PROBES = QUICK ? 100 : 300;
/** With both compilers and the default collector, unlike the tests' JVMs. */
const JAVA = ["java", "-Xmx512m"];
const READ_COMMITTED = 1;
const GIVE_UP_MS = 300_000;

async function watchBroker(broker: string) {
  const connection = new Connection("bench");
  connection.on("error", () => {});
  await connection.connect(HOST, Number(broker.split(":")[1]));
  const end = async (name: string, isolation: number) => {
    const topics = [{ name, partitions: [{ partitionIndex: 0, currentLeaderEpoch: -1, timestamp: -1n }] }];
    return (await listOffsetsV7.api.async(connection, -1, isolation, topics)).topics[0].partitions[0].offset;
  };
  return {
    end,
    create: (names: string[]) => {
      const topics = names.map((name) => ({
        name,
        numPartitions: 1,
        replicationFactor: 1,
        assignments: [],
        configs: [],
      }));
      return createTopicsV7.api.async(connection, topics, 10_000, false);
    },
    /** The time at which the topic first has a record. */
    filled: async (name: string, isolation: number) => {
      const deadline = performance.now() + GIVE_UP_MS;
      while ((await end(name, isolation).catch(() => 0n)) === 0n) {
        if (performance.now() > deadline) throw new Error(`Nothing came to ${name}`);
        await sleep(20);
      }
      return performance.now();
    },
    /** Waits, as a consumer does, for a committed record from `fetchOffset` on. */
    next: async (topicId: string, from: bigint) => {
      for (let fetchOffset = from; ; ) {
        const partition = { partition: 0, currentLeaderEpoch: -1, lastFetchedEpoch: -1, partitionMaxBytes: 1e6 };
        const topics = [{ topicId, partitions: [{ ...partition, fetchOffset }] }];
        const answer = await fetchV12.api.async(connection, 5000, 1, 1e6, READ_COMMITTED, 0, -1, topics, [], "");
        const batches = answer.responses[0].partitions[0].records ?? [];
        if (batches.some(({ attributes }) => !(attributes & IS_CONTROL))) return;
        fetchOffset += BigInt(batches.length);
      }
    },
  };
}

/** Each is first run on the tables as they are, to store its position, and `resume`d once there is a backlog. */
async function prepareRelay(primary: Server, broker: string, topicPrefix: string) {
  const streams = { s: { from: "current", to: { kafka: { brokers: [broker], topicPrefix } } } };
  const relay = await startRelay({ source: primary, config: { streams } });
  while ((await relay.status()).streams[0].state !== "following") await sleep(100);
  await relay.stop();
  return { resume: () => relay.restart(), pid: relay.pid, stop: relay.stop };
}

async function prepareDebezium(primary: Server, broker: string, topicPrefix: string) {
  const properties = {
    "topic.prefix": topicPrefix,
    "snapshot.mode": "no_data",
    "include.schema.changes": false,
    "offset.flush.interval.ms": 1000,
    "poll.interval.ms": 10,
  };
  const engine = await startDebezium({ from: primary, flavour: "mariadb", properties, broker, java: JAVA });
  await engine.streaming();
  // It stores a position only with an event.
  await primary.sql("INSERT INTO bench.warm VALUES ()");
  await sleep(2000);
  await engine.stop();
  return { resume: engine.restart, pid: engine.pid, stop: engine.stop };
}

/** BLACKHOLE logs rows without storing them. The sink only counts them, so this is the stream's own memory. */
async function hugeTransaction(): Promise<void> {
  const megabytes = QUICK ? 400 : 2000;
  const primary = await startServer(KIND, [...SERVER, "--binlog-row-metadata=FULL", "--plugin-load-add=ha_blackhole"]);
  const rows = megabytes * 5100;
  await primary.sql(`CREATE DATABASE shop; CREATE TABLE shop.bulk (id INT, note VARCHAR(200)) ENGINE=BLACKHOLE;
    INSERT INTO shop.bulk SELECT seq, REPEAT('x', 190) FROM shop.seq_1_to_${rows}`);
  const to = { [join(CHECKOUT, "examples/counts.js")]: { file: join(tempDir(), "counts") } };
  const relay = await startRelay({ source: primary, config: { streams: { s: { to } } } });
  await eventually(async () => (await relay.status()).streams[0].records === rows, GIVE_UP_MS);
  const work = `Peak memory, a ${megabytes} MB transaction through a stream, MB`;
  report(work, [peakMegabytes(relay.pid())], undefined, { atMost: 300 });
}

async function besideDebezium(): Promise<void> {
  const [kafka, primary] = await Promise.all([
    startKafka({ java: JAVA }),
    startServer(KIND, [...SERVER, "--binlog-row-metadata=FULL"]),
  ]);
  const watcher = await watchBroker(kafka.broker);
  const load = await sysbench(primary, { rows: 10_000 });
  const tables = ["warm", "first", "last", "probe"];
  await primary.sql(`GRANT ALL ON *.* TO repl; CREATE DATABASE bench;
    ${tables.map((name) => `CREATE TABLE bench.${name} (id INT AUTO_INCREMENT PRIMARY KEY)`).join(";")}`);

  const contenders = { relay: [], debezium: [] };
  for (const [name, prepare] of Object.entries({ relay: prepareRelay, debezium: prepareDebezium })) {
    for (let round = 0; round < ROUNDS; round++) {
      const prefix = `${name}${round}`;
      await watcher.create(tables.map((table) => `${prefix}.bench.${table}`));
      contenders[name].push({ prefix, ...(await prepare(primary, kafka.broker, prefix)) });
    }
  }
  await primary.sql("INSERT INTO bench.first VALUES ()");
  await load.run({ transactions: TRANSACTIONS, threads: 4 });
  await primary.sql("INSERT INTO bench.last VALUES ()");

  /** From the first record that reaches the broker, so that starting a JVM does not count. */
  const measure = (name: string) => async () => {
    const { prefix, resume, pid, stop } = contenders[name].shift();
    const [began] = await Promise.all([watcher.filled(`${prefix}.bench.first`, 0), resume()]);
    const seconds = ((await watcher.filled(`${prefix}.bench.last`, READ_COMMITTED)) - began) / 1000;
    await sleep(1500);
    const probe = `${prefix}.bench.probe`;
    const delays = [];
    for (let turn = 0; turn < PROBES; turn++) {
      const arrived = watcher.next(probe, await watcher.end(probe, READ_COMMITTED)).then(() => performance.now());
      await sleep(20);
      const sent = performance.now();
      await primary.sql("INSERT INTO bench.probe VALUES ()");
      delays.push((await arrived) - sent);
    }
    const megabytes = peakMegabytes(pid());
    await stop();
    return { rate: ROWS / seconds, megabytes, median: percentile(delays, 0.5), worst: percentile(delays, 0.99) };
  };
  const [relay, debezium] = await inTurn([measure("relay"), measure("debezium")]);
  const row = (work: string, field: string, target?) =>
    report(work, ...([relay, debezium].map((runs) => runs.map((run) => run[field])) as [number[], number[]]), target);
  row("A backlog into Kafka, rows a second, against Debezium", "rate", { atLeast: 3 });
  row("Peak memory for that, MB", "megabytes", { atMost: 0.33 });
  row("From commit to a Kafka consumer, median, ms", "median");
  row("From commit to a Kafka consumer, 99th percentile, ms", "worst");
}

export async function streams(): Promise<void> {
  await scoped(besideDebezium);
  await scoped(hugeTransaction);
}
