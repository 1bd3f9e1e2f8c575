/** One Kafka node as a child process, and Kafka's own Java consumer. For `*.full.test.ts` alone: they need a JDK. */

import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { own, tempDir } from "./cleanup.ts";
import type { ChangeEvent } from "./debezium.ts";
import { freePort, HOST } from "./ports.ts";
import { type Child, type Command, mustRun, spawn } from "./process.ts";
import { JAVA, javaProgram, mavenClassPath } from "./software/java.ts";

const ARTIFACTS = ["org.apache.kafka:kafka_2.13:4.4.0", "org.slf4j:slf4j-simple:1.7.36"];
const READER = fileURLToPath(new URL("programs/ReadKafka.java", import.meta.url));

export interface KafkaRecord extends ChangeEvent {
  readonly partition: number;
  /** The one that Kafka's own producer chooses for the key. */
  readonly usualPartition: number;
  readonly headers: Record<string, unknown>;
}

export interface KafkaOptions {
  /** Adds a listener with TLS and SASL. `cert` and `key` are paths. The user is `relay`, by PLAIN or SCRAM-SHA-512. */
  readonly secure?: { readonly cert: string; readonly key: string; readonly password: string };
  readonly java?: Command;
}

export interface Kafka {
  /** `host:port`. */
  readonly broker: string;
  readonly secureBroker: string;
  /** All that is committed in the topics whose names start so. */
  read(prefix: string): Promise<KafkaRecord[]>;
  /** Creates a topic, as an administrator would. */
  create(name: string, partitions: number, settings?: Record<string, string>): Promise<void>;
  signal(signal: NodeJS.Signals): void;
  kill(): Promise<void>;
  /** Starts it again on the same ports and files. */
  start(): Promise<void>;
}

export const kafkaClassPath = (): Promise<string> => mavenClassPath("kafka", ARTIFACTS);

export async function startKafka({ secure, java = JAVA }: KafkaOptions = {}): Promise<Kafka> {
  const classPath = await kafkaClassPath();
  const home = tempDir();
  const address = async (): Promise<string> => `${HOST}:${await freePort()}`;
  const [broker, secureBroker, controller] = [await address(), await address(), await address()];
  const listeners = `PLAINTEXT://${broker},CONTROLLER://${controller}${secure ? `,SASL_SSL://${secureBroker}` : ""}`;
  const [settingsFile, keyStore] = [join(home, "server.properties"), join(home, "keystore.pem")];
  if (secure) writeFileSync(keyStore, readFileSync(secure.key, "utf8") + readFileSync(secure.cert, "utf8"));
  const login = "org.apache.kafka.common.security";
  const settings = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.quorum.voters": `1@${controller}`,
    "controller.listener.names": "CONTROLLER",
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
    listeners,
    "advertised.listeners": listeners,
    "log.dirs": join(home, "logs"),
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "log.cleaner.dedupe.buffer.size": 4 << 20,
    // How long a node that was killed keeps its id.
    "broker.session.timeout.ms": 3000,
    "broker.heartbeat.interval.ms": 500,
    ...(secure && {
      "ssl.keystore.type": "PEM",
      "ssl.keystore.location": keyStore,
      "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
      "listener.name.sasl_ssl.plain.sasl.jaas.config": `${login}.plain.PlainLoginModule required user_relay="${secure.password}";`,
      "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": `${login}.scram.ScramLoginModule required;`,
    }),
  };
  const lines = Object.entries(settings).map(([key, value]) => `${key}=${value}\n`);
  writeFileSync(settingsFile, lines.join(""));

  const clusterId = `A${randomBytes(16).toString("base64url").slice(1)}`;
  const scram = secure ? ["--add-scram", `SCRAM-SHA-512=[name=relay,password=${secure.password}]`] : [];
  const format = ["kafka.tools.StorageTool", "format", "-t", clusterId, "-c", settingsFile, ...scram];
  const [reader] = await Promise.all([javaProgram(READER, classPath), mustRun([...JAVA, "-cp", classPath, ...format])]);

  let child: Child;
  own({ release: () => child?.signal("SIGKILL") });
  const launch = async (): Promise<void> => {
    child = spawn([...java, "-cp", classPath, "kafka.Kafka", settingsFile]);
    await child.waitFor("Kafka Server started");
  };
  await launch();

  return {
    broker,
    secureBroker,
    read: async (prefix) =>
      (await mustRun([...reader, broker, prefix]))
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
    create: async (name, numPartitions, settings = {}) => {
      const { Connection, createTopicsV7 } = await import("@platformatic/kafka");
      const connection = new Connection("test");
      await connection.connect(HOST, Number(broker.split(":")[1]));
      const configs = Object.entries(settings).map(([name, value]) => ({ name, value }));
      const topic = { name, numPartitions, replicationFactor: 1, assignments: [], configs };
      await createTopicsV7.api.async(connection, [topic], 30_000, false).finally(() => connection.close());
    },
    signal: (signal) => child.signal(signal),
    kill: async () => void (await child.stop("SIGKILL")),
    start: launch,
  };
}
